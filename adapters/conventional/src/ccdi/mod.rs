//! The conversation with a Tait radio in Command mode, modelled on the CCDI Protocol Manual
//! (MMA-00038-02). It does no I/O.

pub mod frame;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::heard::Heard;
use frame::{Message, Reader, Refusal, Request};

/// The radio prompts before it refuses, so a prompt means success only after this long.
const REFUSAL_WINDOW: Duration = Duration::from_millis(100);
const PROBE_EVERY: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq)]
pub enum News {
    Send(Request),
    Up,
    Down(String),
    Carrier(bool),
    Heard(Heard),
    /// The radio will not transmit just now.
    Inhibited,
    KeyFailed(String),
}

#[derive(Debug)]
struct Sent {
    request: Request,
    at: Instant,
    prompted: Option<Instant>,
    repeated: bool,
}

/// It lives as long as the port is open.
#[derive(Debug)]
pub struct Ccdi {
    timeout: Duration,
    reader: Reader,
    /// The radio has been unkeyed, identified and set up.
    ready: bool,
    queue: VecDeque<Request>,
    sent: Option<Sent>,
    /// Nothing is sent before this.
    hold_until: Instant,
    /// Each message is followed by a prompt that answers no command. It is waited for until this.
    prompt_owed: Option<Instant>,
    probe_at: Instant,
    /// What PTT should be, and what the radio last confirmed.
    wanted: bool,
    confirmed: Option<bool>,
    /// It has not refused the last `Key`, nor confirmed an `Unkey` since.
    may_be_keyed: bool,
    news: VecDeque<News>,
}

impl Ccdi {
    pub fn new(timeout: Duration, now: Instant) -> Self {
        let mut ccdi = Self {
            timeout,
            reader: Reader::default(),
            ready: false,
            queue: VecDeque::new(),
            sent: None,
            hold_until: now,
            prompt_owed: None,
            probe_at: now,
            wanted: false,
            confirmed: None,
            may_be_keyed: false,
            news: VecDeque::new(),
        };
        ccdi.start_over();
        ccdi
    }

    /// Takes any refusal to unkey as a failure, from the first.
    pub fn perhaps_keyed(mut self) -> Self {
        self.may_be_keyed = true;
        self
    }

    pub fn set_ptt(&mut self, keyed: bool) {
        self.wanted = keyed;
    }

    /// Whether the radio is keyed, or `None` while that is in doubt.
    pub fn ptt(&self) -> Option<bool> {
        self.confirmed
    }

    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        for message in self.reader.read(bytes) {
            if message != Message::Prompt {
                self.prompt_owed.get_or_insert(now + REFUSAL_WINDOW);
            }
            match message {
                Message::Prompt if self.prompt_owed.take().is_some() => {}
                Message::Prompt => {
                    if let Some(sent) = &mut self.sent {
                        sent.prompted.get_or_insert(now);
                    }
                }
                Message::Model => {
                    self.sent.take_if(|sent| sent.request == Request::Identify);
                }
                Message::Refused(refusal) => self.refused(refusal, now),
                Message::Restarted => {
                    self.may_be_keyed = false;
                    self.fail("the radio restarted".into(), now);
                }
                Message::Carrier(present) => self.news.push_back(News::Carrier(present)),
                Message::TransmitInhibited => self.news.push_back(News::Inhibited),
                Message::Ring(heard) => self.news.push_back(News::Heard(heard)),
                Message::Other => {}
            }
        }
    }

    pub fn advance(&mut self, now: Instant) {
        if let Some(sent) = &self.sent {
            let request = sent.request;
            match sent.prompted.filter(|_| request != Request::Identify) {
                Some(prompted) if now >= prompted + REFUSAL_WINDOW => self.succeed(request),
                None if now >= sent.at + self.timeout => {
                    let why = format!(
                        "the radio did not answer the command to {}; is it on, in Command mode \
                         and set to the same `baud`?",
                        request.purpose()
                    );
                    self.fail(why, now);
                }
                _ => {}
            }
        }
        if self.sent.is_none()
            && now >= self.hold_until
            && self.prompt_owed.is_none_or(|until| now >= until)
            && let Some(request) = self.next_request(now)
        {
            self.prompt_owed = None;
            self.send(request, false, now);
        }
    }

    pub fn poll(&mut self) -> Option<News> {
        self.news.pop_front()
    }

    fn next_request(&mut self, now: Instant) -> Option<Request> {
        if self.confirmed != Some(self.wanted) {
            self.confirmed = None;
            self.may_be_keyed |= self.wanted;
            return Some(if self.wanted {
                Request::Key
            } else {
                Request::Unkey
            });
        }
        // Nothing may stand in the way of the unkey.
        if self.wanted {
            return None;
        }
        if self.queue.is_empty() && !std::mem::replace(&mut self.ready, true) {
            self.news.push_back(News::Up);
        } else if self.queue.is_empty() && now >= self.probe_at {
            // These also mend a restart that went unseen.
            self.queue = [Request::ReportProgress, Request::ReportCallers].into();
        }
        self.queue.pop_front()
    }

    fn send(&mut self, request: Request, repeated: bool, now: Instant) {
        self.probe_at = now + PROBE_EVERY;
        self.sent = Some(Sent {
            request,
            at: now,
            prompted: None,
            repeated,
        });
        self.news.push_back(News::Send(request));
    }

    fn succeed(&mut self, request: Request) {
        self.sent = None;
        if matches!(request, Request::Key | Request::Unkey) {
            self.may_be_keyed = request == Request::Key;
            self.confirmed = Some(self.may_be_keyed);
        }
    }

    fn refused(&mut self, refusal: Refusal, now: Instant) {
        let Some(Sent {
            request, repeated, ..
        }) = self.sent.take()
        else {
            return;
        };
        let (purpose, reason) = (request.purpose(), refusal.reason());
        let why = format!("the radio refused the command to {purpose}: {reason}");
        match (request, refusal) {
            (_, Refusal::Garbled) if !repeated => self.send(request, true, now),
            // A radio without Selcall, and one that is not keyed by CCDI, are still of use.
            (Request::ReportCallers, _) => tracing::debug!("{why}"),
            (Request::Unkey, Refusal::NotAllowed | Refusal::Unsupported) if !self.may_be_keyed => {
                self.succeed(request);
            }
            (Request::Key, _) => {
                (self.wanted, self.may_be_keyed) = (false, false);
                self.news.push_back(News::KeyFailed(why));
            }
            _ => self.fail(why, now),
        }
    }

    fn fail(&mut self, why: String, now: Instant) {
        // The first try to unkey goes at once.
        self.hold_until = if self.ready { now } else { now + RETRY_AFTER };
        self.reader = Reader::default();
        self.start_over();
        self.news.push_back(News::Down(why));
    }

    fn start_over(&mut self) {
        use Request::{Identify, ReportCallers, ReportProgress};
        (self.ready, self.wanted, self.confirmed, self.sent) = (false, false, None, None);
        self.queue = [Identify, ReportProgress, ReportCallers].into();
    }
}
