//! Telling the technician of trouble without flooding the log.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Command, Event, Port, TransmitEnd};

const FAULT_INTERVAL: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(1);

/// Lets each kind of fault through at most once a minute.
#[derive(Debug, Default)]
pub struct Faults(BTreeMap<&'static str, Instant>);

impl Faults {
    /// The event for `what`, which `who` does, unless it was given lately.
    pub fn raise(
        &mut self,
        who: impl std::fmt::Display,
        what: &'static str,
        now: Instant,
    ) -> Option<Event> {
        if (self.0.get(what)).is_some_and(|&last| now < last + FAULT_INTERVAL) {
            return None;
        }
        self.0.insert(what, now);
        Some(Event::Fault(format!("{who} {what}")))
    }
}

/// The time between a socket's failure and its reopening.
#[derive(Debug, Default)]
pub struct Outage(Option<String>);

impl Outage {
    /// Reports the link down if the reason is news, and refuses transmissions until it is time to
    /// try again. `Break` means that the gateway has said to finish.
    pub async fn sit_out(&mut self, port: &mut Port, reason: String) -> ControlFlow<()> {
        if self.0.replace(reason.clone()).as_ref() != Some(&reason) {
            port.report(Event::LinkDown(reason.clone())).await;
        }
        let retry = tokio::time::Instant::now() + RETRY;
        while let Ok(command) = tokio::time::timeout_at(retry, port.command()).await {
            match command {
                None => return ControlFlow::Break(()),
                Some(Command::Transmit(_)) => {
                    let failed = TransmitEnd::Failed(reason.clone());
                    port.report(Event::TransmitEnded(failed)).await;
                }
                Some(_) => {}
            }
        }
        ControlFlow::Continue(())
    }

    /// The socket is open, so the next failure is news.
    pub fn end(&mut self) {
        self.0 = None;
    }
}
