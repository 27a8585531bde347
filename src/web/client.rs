//! Enough of an HTTP client to ask a running gateway.

use std::error::Error;
use std::net::SocketAddr;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{HOST, HeaderValue};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

/// Sends one request on a connection of its own. It has no time limit.
pub async fn send(
    address: SocketAddr,
    mut request: Request<String>,
) -> Result<Response<Incoming>, Box<dyn Error>> {
    let host = HeaderValue::try_from(address.to_string())?;
    request.headers_mut().entry(HOST).or_insert(host);
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    tokio::spawn(connection);
    Ok(sender
        .send_request(request.map(Full::<Bytes>::from))
        .await?)
}
