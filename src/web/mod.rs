//! The status page and its API, on a thread of their own so that no reader can delay a call.

mod access;
mod capture;
pub mod client;
mod metrics;
mod routes;
mod secrets;

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{sleep, timeout};

use crate::runtime::Remote;
use routes::Site;

/// For this machine, and as many again for all others, who so cannot shut its probes out.
const MAX_CONNECTIONS: usize = 64;
const MAX_HEAD_BYTES: usize = 16 * 1024;
/// How long a client may take to send its request.
const REQUEST_WAIT: Duration = Duration::from_secs(10);
/// After this a connection takes no further request.
const CONNECTION_LIFE: Duration = Duration::from_secs(60);

/// The HTTP server. Dropping it stops it.
pub struct Web {
    address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Web {
    pub fn start(listener: std::net::TcpListener, remote: Remote) -> io::Result<Self> {
        let address = listener.local_addr()?;
        listener.set_nonblocking(true)?;
        let (stop, stopped) = oneshot::channel();
        let serve = move || -> io::Result<()> {
            let mut runtime = tokio::runtime::Builder::new_current_thread();
            runtime.enable_all().build()?.block_on(async {
                tokio::spawn(accept(TcpListener::from_std(listener)?, remote));
                let _ = stopped.await;
                Ok(())
            })
        };
        let thread = thread::Builder::new().name("web".into()).spawn(|| {
            if let Err(error) = serve() {
                tracing::error!("cannot serve the status page: {error}");
            }
        })?;
        tracing::info!("status page on http://{address}/");
        Ok(Self {
            address,
            running: Some((stop, thread)),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Web {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

async fn accept(listener: TcpListener, remote: Remote) {
    let site = Arc::new(Site::new(remote));
    let [near, far] = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let peer = peer.ip().to_canonical();
        let places = if peer.is_loopback() { &near } else { &far };
        if let Ok(place) = places.clone().try_acquire_owned() {
            let site = site.clone();
            tokio::spawn(async move {
                converse(&site, stream, peer).await;
                drop(place);
            });
        }
    }
}

async fn converse(site: &Site, stream: TcpStream, peer: IpAddr) {
    let answer = |request| async move { Ok::<_, Infallible>(site.answer(request, peer).await) };
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_WAIT)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service_fn(answer))
    );
    if timeout(CONNECTION_LIFE, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(capture::MAX_TIME + REQUEST_WAIT, connection).await;
    }
}
