//! What each request is answered with.

use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Channel, Either, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Method, Request, StatusCode};
use serde::Serialize;
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::{REQUEST_WAIT, access, capture, metrics};
use crate::bridge::Action;
use crate::runtime::Remote;
use crate::status::Status;

type Response = hyper::Response<Either<Full<Bytes>, Channel<Bytes>>>;

/// How long the signalling task may take before the gateway counts as hung.
const GATEWAY_WAIT: Duration = Duration::from_secs(5);
/// A snapshot serves every reader for this long, so that many cost no more than one.
const FRESH: Duration = Duration::from_millis(100);
const EVENTS_IN_STATUS: usize = 40;
const MAX_BODY_BYTES: usize = 4096;

const ON_EVERY_RESPONSE: [(HeaderName, &str); 5] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (
        HeaderName::from_static("cross-origin-resource-policy"),
        "same-origin",
    ),
];

#[derive(Clone, Copy)]
enum Route {
    /// A part of the page, with its media type. It says nothing about the gateway, and has to be
    /// there for the token to be typed into.
    Page(&'static str, &'static str),
    Status,
    Events,
    Health,
    Metrics,
    Actions,
    Capture,
}

impl Route {
    fn find(path: &str) -> Option<Self> {
        Some(match path {
            "/" => Self::Page("text/html; charset=utf-8", include_str!("page/index.html")),
            "/page.css" => Self::Page("text/css", include_str!("page/page.css")),
            "/page.js" => Self::Page("text/javascript", include_str!("page/page.js")),
            "/view.js" => Self::Page("text/javascript", include_str!("page/view.js")),
            "/icon.svg" => Self::Page("image/svg+xml", include_str!("page/icon.svg")),
            "/api/status" => Self::Status,
            "/api/events" => Self::Events,
            "/healthz" => Self::Health,
            "/metrics" => Self::Metrics,
            "/api/actions" => Self::Actions,
            "/api/capture" => Self::Capture,
            _ => return None,
        })
    }

    fn acts(self) -> bool {
        matches!(self, Self::Actions | Self::Capture)
    }

    fn methods(self) -> &'static str {
        if self.acts() { "POST" } else { "GET, HEAD" }
    }
}

/// A request that is not carried out, and why in words.
pub struct Failure {
    pub status: StatusCode,
    why: String,
}

impl Failure {
    pub fn new(status: StatusCode, why: impl ToString) -> Self {
        let why = why.to_string();
        Self { status, why }
    }

    fn bad(why: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, why)
    }
}

pub struct Site {
    remote: Remote,
    latest: Mutex<Option<(Instant, Arc<Status>)>>,
}

impl Site {
    pub fn new(remote: Remote) -> Self {
        let latest = Mutex::default();
        Self { remote, latest }
    }

    pub async fn answer(&self, request: Request<Incoming>, peer: IpAddr) -> Response {
        let route = Route::find(request.uri().path());
        let outcome = self.follow(route, request, peer).await;
        let mut response = outcome.unwrap_or_else(|failure| {
            let mut response = as_json(&json!({ "error": failure.why }));
            *response.status_mut() = failure.status;
            response
        });
        let extra = match (response.status(), route) {
            (StatusCode::UNAUTHORIZED, _) => Some((header::WWW_AUTHENTICATE, "Bearer")),
            (StatusCode::METHOD_NOT_ALLOWED, Some(route)) => Some((header::ALLOW, route.methods())),
            _ => None,
        };
        for (name, value) in ON_EVERY_RESPONSE.into_iter().chain(extra) {
            let value = HeaderValue::from_static(value);
            response.headers_mut().insert(name, value);
        }
        response
    }

    async fn follow(
        &self,
        route: Option<Route>,
        request: Request<Incoming>,
        peer: IpAddr,
    ) -> Result<Response, Failure> {
        let route = route.ok_or(Failure::new(StatusCode::NOT_FOUND, "there is no such page"))?;
        self.admit(route, &request, peer).await?;
        Ok(match route {
            Route::Page(media_type, text) => whole(media_type, text),
            Route::Status => as_json(&*self.status().await?),
            Route::Health => {
                let Status {
                    health,
                    role,
                    problems,
                    ..
                } = &*self.status().await?;
                as_json(&json!({ "health": health, "role": role, "problems": problems }))
            }
            Route::Metrics => whole(metrics::MEDIA_TYPE, metrics::write(self.status().await?)),
            Route::Events => {
                let after: u64 = parameter(&request, "after")?.unwrap_or(0);
                let Status {
                    started,
                    mut events,
                    ..
                } = ask(self.remote.status(usize::MAX)).await?;
                events.retain(|entry| entry.id > after);
                as_json(&json!({ "started": started, "events": events }))
            }
            Route::Actions => self.act(request.into_body(), peer).await?,
            Route::Capture => {
                let seconds = parameter(&request, "seconds")?;
                let limits = capture::Limits::new(seconds, parameter(&request, "max_mb")?);
                let (limits, tap) = (limits.map_err(Failure::bad)?, ask(self.remote.tap()).await?);
                let busy = Failure::new(StatusCode::CONFLICT, "too many captures are running");
                let body = capture::start(tap, limits).ok_or(busy)?;
                self.remote.publish(limits.event(peer)).await;
                typed(capture::MEDIA_TYPE, Either::Right(body))
            }
        })
    }

    async fn admit(
        &self,
        route: Route,
        request: &Request<Incoming>,
        peer: IpAddr,
    ) -> Result<(), Failure> {
        match (route.acts(), request.method()) {
            (true, &Method::POST) | (false, &Method::GET | &Method::HEAD) => {}
            _ => {
                let why = format!("use {}", route.methods());
                return Err(Failure::new(StatusCode::METHOD_NOT_ALLOWED, why));
            }
        }
        if let Route::Page(..) = route {
            return Ok(());
        }
        // Asked for each time, because a reload may have changed it.
        let token = (self.remote).with_gateway(|g, _| g.config.http.as_ref()?.token.clone());
        let token = ask(token).await?;
        let token = token.as_ref().map(|token| token.expose());
        match route.acts() {
            true => access::may_act(request.headers(), token),
            false => access::may_read(request.headers(), peer, token),
        }
    }

    async fn status(&self) -> Result<Arc<Status>, Failure> {
        ask(async {
            let mut latest = self.latest.lock().await;
            if latest.as_ref().is_none_or(|(at, _)| at.elapsed() > FRESH) {
                let status = self.remote.status(EVENTS_IN_STATUS).await?;
                *latest = Some((Instant::now(), Arc::new(status)));
            }
            latest.as_ref().map(|(_, status)| status.clone())
        })
        .await
    }

    async fn act(&self, body: Incoming, peer: IpAddr) -> Result<Response, Failure> {
        let body = timeout(REQUEST_WAIT, Limited::new(body, MAX_BODY_BYTES).collect()).await;
        let body = body.map_err(Failure::bad)?.map_err(Failure::bad)?;
        let action: Action = serde_json::from_slice(&body.to_bytes())
            .map_err(|error| Failure::bad(format!("cannot read the action: {error}")))?;
        let work = (self.remote).with_gateway(move |g, now| g.operate(now, &action, peer));
        let outcome = ask(work).await?;
        outcome.map_err(|why| Failure::new(StatusCode::CONFLICT, why))?;
        *self.latest.lock().await = None;
        Ok(as_json(&json!({})))
    }
}

async fn ask<T>(question: impl Future<Output = Option<T>>) -> Result<T, Failure> {
    let answer = timeout(GATEWAY_WAIT, question).await.ok().flatten();
    let why = "the gateway is stopping or has hung";
    answer.ok_or_else(|| Failure::new(StatusCode::SERVICE_UNAVAILABLE, why))
}

fn parameter<T: FromStr>(request: &Request<Incoming>, name: &str) -> Result<Option<T>, Failure> {
    let mut pairs = request.uri().query().unwrap_or("").split('&');
    let value = pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    let number = value.map(str::parse).transpose();
    number.map_err(|_| Failure::bad(format!("{name} must be a whole number")))
}

fn as_json(value: &impl Serialize) -> Response {
    // These are plain structs with text keys, which always serialise.
    let mut text = serde_json::to_string(value).unwrap_or_default();
    text.push('\n');
    whole("application/json", text)
}

fn whole(media_type: &'static str, text: impl Into<Bytes>) -> Response {
    typed(media_type, Either::Left(Full::new(text.into())))
}

fn typed(media_type: &'static str, body: Either<Full<Bytes>, Channel<Bytes>>) -> Response {
    let mut response = Response::new(body);
    let media_type = HeaderValue::from_static(media_type);
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, media_type);
    response
}
