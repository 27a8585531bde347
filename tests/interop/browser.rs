//! Headless Chromium, driven by WebDriver.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use hyper::Request;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::LIMIT;
use crate::support::http::Http;

pub struct Browser {
    driver: Child,
    http: Http,
    session: String,
    _profile: TempDir,
}

impl Browser {
    pub async fn start() -> Self {
        let profile = TempDir::new().expect("a temporary folder");
        let mut driver = Command::new("chromedriver");
        driver.arg("--port=0").env("TMPDIR", profile.path());
        let driver = driver.stdout(Stdio::piped()).process_group(0).spawn();
        let mut driver = driver.expect("chromedriver is installed");
        let lines = BufReader::new(driver.stdout.as_mut().expect("a pipe")).lines();
        let port = lines.map_while(Result::ok).find_map(|line| {
            let (_, port) = line.split_once("successfully on port ")?;
            port.trim_end_matches('.').parse().ok()
        });
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port.expect("a port")));

        let own_profile = format!("--user-data-dir={}", profile.path().display());
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            &own_profile,
        ];
        // Chromium refuses to run as root with its sandbox.
        if profile.path().metadata().expect("our folder").uid() == 0 {
            flags.push("--no-sandbox");
        }
        let options = json!({ "goog:chromeOptions": { "args": flags } });
        let mut browser = Self {
            driver,
            http: Http(address),
            session: "/session".into(),
            _profile: profile,
        };
        let capabilities = json!({ "capabilities": { "alwaysMatch": options } });
        let session = browser.post("", capabilities).await;
        browser.session += &format!("/{}", session["sessionId"].as_str().expect("an ID"));
        browser
    }

    async fn post(&self, path: &str, body: Value) -> Value {
        let request = Request::post(format!("{}{path}", self.session));
        let (status, text) = self.http.send(request, body).await;
        assert_eq!(status, 200, "{path}: {text}");
        serde_json::from_str::<Value>(&text).expect("JSON")["value"].take()
    }

    pub async fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url })).await;
    }

    pub async fn devtools(&self, command: &str, params: Value) {
        let command = json!({ "cmd": command, "params": params });
        self.post("/goog/cdp/execute", command).await;
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        let script = json!({ "script": format!("return {expression}"), "args": [] });
        self.post("/execute/sync", script).await
    }

    /// The text that a reader sees in the first element that matches.
    pub async fn text(&self, selector: &str) -> String {
        let shown = "(e => e?.checkVisibility() ? e.innerText : '')";
        let text = format!("{shown}(document.querySelector({selector:?}))");
        self.evaluate(&text).await.as_str().expect("text").into()
    }

    /// Waits until it has all these words, or with none until it is gone.
    pub async fn sees(&self, selector: &str, words: &[&str]) {
        let start = Instant::now();
        loop {
            let text = self.text(selector).await;
            if text.is_empty() == words.is_empty() && words.iter().all(|w| text.contains(w)) {
                return;
            }
            assert!(
                start.elapsed() < LIMIT,
                "{selector} shows {text:?}, not {words:?}"
            );
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    pub async fn click(&self, selector: &str) {
        self.on_element(selector, "click", json!({})).await;
    }

    pub async fn type_into(&self, selector: &str, text: &str) {
        self.on_element(selector, "value", json!({ "text": text }))
            .await;
    }

    async fn on_element(&self, selector: &str, verb: &str, body: Value) {
        let query = json!({ "using": "css selector", "value": selector });
        let found = self.post("/element", query).await;
        let id = found["element-6066-11e4-a52e-4f735466cecf"].as_str();
        self.post(
            &format!("/element/{}/{verb}", id.expect("an element")),
            body,
        )
        .await;
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // The browser is in the driver's process group.
        let script = format!("kill -KILL -{}", self.driver.id());
        let _ = Command::new("sh").args(["-c", &script]).status();
        let _ = self.driver.wait();
    }
}
