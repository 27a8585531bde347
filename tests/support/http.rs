//! Asking a gateway, or anything else on loopback, by HTTP.

use std::net::SocketAddr;

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::http::request::Builder;
use hyper::{Request, Response};
use serde_json::Value;

use super::{Gateway, POLL, within};

pub const TOKEN: &str = "correct-horse-battery";
/// An `[http]` section with that token, on a free port.
pub const SECTION: &str = "[http]\nlisten = '127.0.0.1:0'\ntoken = 'correct-horse-battery'\n";

#[derive(Clone, Copy)]
pub struct Http(pub SocketAddr);

pub fn with_token(request: Builder) -> Builder {
    request.header("Authorization", format!("Bearer {TOKEN}"))
}

async fn bytes_of(response: Response<Incoming>) -> Vec<u8> {
    let body = within(response.into_body().collect()).await;
    body.expect("a whole body").to_bytes().into()
}

impl Http {
    pub async fn of(gateway: &Gateway) -> Self {
        let line = gateway.wait_for_log("status page on").await;
        let address = line.split('/').nth(2).expect("a URL");
        Self(address.parse().expect("an address"))
    }

    /// Returns once the response has begun.
    pub async fn open(self, request: Builder, body: impl ToString) -> Response<Incoming> {
        let request = request.body(body.to_string()).expect("a request");
        let response = within(lmr_iwf::web::client::send(self.0, request)).await;
        response.expect("a response")
    }

    pub async fn send(self, request: Builder, body: impl ToString) -> (u16, String) {
        let response = self.open(request, body).await;
        let status = response.status().as_u16();
        let text = String::from_utf8(bytes_of(response).await);
        (status, text.expect("text"))
    }

    pub async fn get(self, path: &str) -> String {
        let (status, text) = self.send(Request::get(path), "").await;
        assert_eq!(status, 200, "{text}");
        text
    }

    pub async fn json(self, path: &str) -> Value {
        serde_json::from_str(&self.get(path).await).expect("JSON")
    }

    pub async fn act(self, action: Value) -> (u16, String) {
        let request = with_token(Request::post("/api/actions"));
        self.send(request, action).await
    }

    /// Waits for a status of which this holds.
    pub async fn status_when(self, holds: impl Fn(&Value) -> bool) -> Value {
        within(async {
            loop {
                let status = self.json("/api/status").await;
                if holds(&status) {
                    return status;
                }
                tokio::time::sleep(POLL).await;
            }
        })
        .await
    }
}
