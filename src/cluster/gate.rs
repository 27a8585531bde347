//! The check that comes before anything is transmitted.

use std::time::Instant;

use tokio::sync::watch;

/// Open until a time that the lease keeps moving on. It shuts by the clock alone, so a process that
/// wakes from a pause finds it shut, whichever of its threads runs first.
///
/// The default is always open, for a gateway that is in no cluster.
#[derive(Clone, Default)]
pub struct Gate(Option<watch::Receiver<Option<Instant>>>);

impl Gate {
    /// A gate that is shut, and the means to say until when it is open.
    pub fn shut() -> (watch::Sender<Option<Instant>>, Self) {
        let (keeper, until) = watch::channel(None);
        (keeper, Self(Some(until)))
    }

    pub fn is_open(&self) -> bool {
        self.0.as_ref().is_none_or(|until| lasts(&until.borrow()))
    }

    pub async fn opened(&self) {
        if let Some(mut until) = self.0.clone()
            && until.wait_for(lasts).await.is_err()
        {
            std::future::pending().await
        }
    }
}

fn lasts(until: &Option<Instant>) -> bool {
    until.is_some_and(|until| Instant::now() < until)
}
