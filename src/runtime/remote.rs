//! How other tasks and threads get at the gateway.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::Tap;
use super::signalling::{Message, Signalling};
use crate::events::Event;
use crate::gateway::{Gateway, Now};
use crate::status::Status;

/// Runs work on the signalling task, between two inputs. Calls and alerts wait meanwhile, so the
/// work must be short and must not block.
#[derive(Clone)]
pub struct Remote(pub(super) mpsc::Sender<Message>);

impl Remote {
    /// Gives the work's result, or `None` if the gateway has stopped. Whatever the work leaves for
    /// [`Gateway::poll`] is carried out next.
    pub async fn with_gateway<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Gateway, Now) -> T + Send + 'static,
    ) -> Option<T> {
        self.with_signalling(|signalling| work(&mut signalling.gateway, Now::read()))
            .await
    }

    /// The snapshot, with at most this many events.
    pub async fn status(&self, events: usize) -> Option<Status> {
        self.with_signalling(move |signalling| signalling.status(events))
            .await
    }

    /// Logs and records an event as the gateway's own are.
    pub async fn publish(&self, event: Event) {
        let _ = self.0.send(Message::Event(event)).await;
    }

    pub async fn tap(&self) -> Option<Arc<Tap>> {
        self.with_signalling(|signalling| signalling.switchboard.tap.clone())
            .await
    }

    /// As [`Self::with_gateway`], for work that needs the sockets or the channels too.
    pub(super) async fn with_signalling<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Signalling) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, result) = oneshot::channel();
        let work = Box::new(|signalling: &mut Signalling| {
            let _ = reply.send(work(signalling));
        });
        self.0.send(Message::Work(work)).await.ok()?;
        result.await.ok()
    }
}
