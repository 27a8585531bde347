//! What the tests of the real binary share. Each test binary includes it with `#[path]`.
#![allow(dead_code, reason = "no test binary uses all of it")]
#![allow(clippy::panic, reason = "this is how a test fails")]

pub mod certificates;
pub mod http;

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use lmr_iwf::sim::speech::{self, Voice};
use lmr_iwf::sip::Address;
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

/// The longest wait for anything. Only a failing test takes this long.
pub const LIMIT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(10);
const READY: &str = "ready; SIP on ";

/// Fails the test, naming the caller's line, if `future` takes longer than [`LIMIT`].
#[track_caller]
pub fn within<T>(future: impl Future<Output = T>) -> impl Future<Output = T> {
    let caller = std::panic::Location::caller();
    async move {
        let outcome = timeout(LIMIT, future).await;
        outcome.unwrap_or_else(|_| panic!("waited in vain at {caller}"))
    }
}

/// A loopback address and port that nothing else will take, even while it is not bound.
///
/// The process ID is in the IP address, and the port is below those that the system hands out.
pub fn own_address() -> SocketAddr {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(20_000);
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    let port = NEXT_PORT.fetch_add(10, Ordering::Relaxed);
    (Ipv4Addr::new(127, high + 1, middle, low), port).into()
}

/// About a second of speech at 8 kHz.
pub fn question() -> Vec<i16> {
    speech::say(Voice::LOW, "radio check")
}

/// As much again, that cannot be mistaken for [`question`].
pub fn answer() -> Vec<i16> {
    speech::say(Voice::HIGH, "loud and clear")
}

/// Ten seconds of speech, for a talker who is to be interrupted.
pub fn monologue() -> Vec<i16> {
    answer().into_iter().cycle().take(80_000).collect()
}

/// Fails unless all that was said can be made out in what was heard.
#[track_caller]
pub fn assert_heard(said: &[i16], heard: &[i16]) {
    let likeness = speech::likeness(said, heard);
    assert!(
        likeness >= speech::ALIKE,
        "{} samples were said and {} heard, with a likeness of {likeness:.2}",
        said.len(),
        heard.len()
    );
}

/// `lmr-iwf run` in a temporary folder. It is killed when dropped, and its log is printed if the
/// test is failing.
pub struct Gateway {
    folder: TempDir,
    child: Child,
    sip: Vec<Address>,
}

impl Gateway {
    /// Starts it on this configuration and waits until it is ready.
    pub async fn start(config: &str) -> Self {
        Self::start_with(config, &[]).await
    }

    /// The same with these environment variables, which a restart does not keep.
    pub async fn start_with(config: &str, environment: &[(&str, &str)]) -> Self {
        let mut gateway = Self::spawn_with(config, environment);
        gateway.learn_addresses().await;
        gateway
    }

    /// Starts it without waiting, for a configuration that should fail.
    pub fn spawn(config: &str) -> Self {
        Self::spawn_with(config, &[])
    }

    fn spawn_with(config: &str, environment: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        fs::write(folder.path().join("gateway.toml"), config).expect("a writable folder");
        Self {
            child: launch(folder.path(), &[], environment),
            folder,
            sip: Vec::new(),
        }
    }

    /// Starts it again, once it has exited, with the same state and SIP addresses and a new log.
    ///
    /// Another test may take a port 0 in between, so listen on an [`own_address`].
    pub async fn restart(&mut self) {
        self.exited().await;
        print!("{}", self.log());
        self.child = launch(self.folder.path(), &self.sip, &[]);
        self.learn_addresses().await;
    }

    /// Where it listens for SIP, in the order of `sip.listen`.
    pub fn sip(&self) -> &[Address] {
        &self.sip
    }

    /// The default `gateway.state_dir`.
    pub fn state_dir(&self) -> PathBuf {
        self.folder.path().join("state")
    }

    /// All that it has logged since it last started.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.folder.path().join("log")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Waits for a line of the log that has this text, and gives it.
    pub async fn wait_for_log(&self, text: &str) -> String {
        let search = async {
            loop {
                let log = self.log();
                let mut lines = log.split_inclusive('\n');
                match lines.find(|line| line.ends_with('\n') && line.contains(text)) {
                    Some(line) => return line.trim_end().to_owned(),
                    None => sleep(POLL).await,
                }
            }
        };
        let line = timeout(LIMIT, search).await;
        line.unwrap_or_else(|_| panic!("the gateway never logged {text:?}"))
    }

    /// Sends SIGTERM and waits for it to exit.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.exited().await
    }

    /// Replaces text in its configuration, and sends SIGHUP.
    pub fn reload(&self, from: &str, to: &str) {
        self.edit(from, to);
        self.signal("HUP");
    }

    /// Replaces text in its configuration.
    pub fn edit(&self, from: &str, to: &str) {
        let path = self.folder.path().join("gateway.toml");
        let config = fs::read_to_string(&path).expect("the configuration");
        fs::write(path, config.replace(from, to)).expect("a writable folder");
    }

    pub fn signal(&self, name: &str) {
        signal(&self.child, name);
    }

    /// As `kill -9`.
    pub fn kill(&mut self) {
        // It may have exited already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Waits for it to exit.
    pub async fn exited(&mut self) -> ExitStatus {
        within(async {
            loop {
                match self.child.try_wait().expect("our own child") {
                    Some(status) => return status,
                    None => sleep(POLL).await,
                }
            }
        })
        .await
    }

    async fn learn_addresses(&mut self) {
        within(async {
            while !self.log().contains(READY) {
                let status = self.child.try_wait().expect("our own child");
                assert_eq!(status, None, "the gateway did not start");
                sleep(POLL).await;
            }
        })
        .await;
        let line = self.wait_for_log(READY).await;
        let (_, list) = line.split_once(READY).expect("the text that was found");
        let addresses = list.split(", ").map(str::parse);
        self.sip = addresses.collect::<Result<_, _>>().expect("SIP addresses");
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            println!("--- the log of the gateway on {:?}", self.sip);
            print!("{}", self.log());
        }
    }
}

pub fn signal(child: &Child, name: &str) {
    let script = format!("kill -{name} {}", child.id());
    let sent = Command::new("sh").args(["-c", &script]).status();
    assert!(sent.expect("a shell").success());
}

fn launch(folder: &Path, sip: &[Address], environment: &[(&str, &str)]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lmr-iwf"));
    command
        .env_clear()
        .envs(environment.iter().copied())
        .envs(std::env::var_os("GATEWAY_LOG").map(|level| ("RUST_LOG", level)))
        .args(["run", "--config"])
        .arg(folder.join("gateway.toml"))
        .stdin(Stdio::null())
        .stderr(File::create(folder.join("log")).expect("a writable folder"));
    if !sip.is_empty() {
        let list: Vec<_> = sip.iter().map(Address::to_string).collect();
        command.env("LMR_IWF__SIP__LISTEN", list.join(","));
    }
    command.spawn().expect("the program starts")
}
