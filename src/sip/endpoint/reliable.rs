//! Reliable provisional responses (RFC 3262). Ours are reliable only if the caller requires it.

use std::time::Duration;

use super::client::{MAX_FORKS, Owner};
use super::server::State;
use super::{
    ClientTxn, DialogId, EndReason, Endpoint, SDP, ServerTxn, T1, TRANSACTION_TIME, Timer,
};
use crate::sip::{Method, NameAddr, Part, Request, Response};

pub(super) const TAG: &str = "100rel";

/// What each callee of one INVITE has sent reliably.
#[derive(Debug, Default)]
pub(super) struct Received(Vec<Fork>);

#[derive(Debug)]
struct Fork {
    tag: String,
    rseq: u32,
    answer: Option<Part>,
}

fn to_tag(response: &Response) -> Option<&str> {
    NameAddr::parse(response.header("To")?)?.tag()
}

/// The number of a response that asks for PRACK.
pub(super) fn rseq(response: &Response) -> Option<u32> {
    let number = response.header("RSeq")?.parse().ok();
    number.filter(|_| response.status() > 100 && response.lists("Require", TAG))
}

impl Received {
    /// Returns whether this response is the next in order (RFC 3262 4).
    pub fn take(&mut self, rseq: u32, response: &Response) -> bool {
        let tag = to_tag(response).unwrap_or_default();
        let full = self.0.len() == MAX_FORKS;
        match self.0.iter_mut().find(|fork| fork.tag == tag) {
            Some(fork) if fork.rseq.checked_add(1) == Some(rseq) => {
                fork.rseq = rseq;
                fork.answer = fork.answer.take().or(response.part(SDP));
            }
            None if !full => self.0.push(Fork {
                tag: tag.to_owned(),
                rseq,
                answer: response.part(SDP),
            }),
            _ => return false,
        }
        true
    }

    /// A 2xx need not repeat an answer that came reliably, but our user looks for it there.
    pub fn complete(&self, response: Response) -> Response {
        let fork = self.0.iter().find(|f| to_tag(&response) == Some(&f.tag));
        match fork.and_then(|fork| fork.answer.clone()) {
            Some(answer) if response.is_success() && response.part(SDP).is_none() => {
                let parts = std::iter::once(answer).chain(response.parts()).collect();
                response.with_parts(parts)
            }
            _ => response,
        }
    }
}

/// Our latest reliable response in a call.
#[derive(Debug)]
pub(super) struct Sent {
    invite: ServerTxn,
    cseq: u32,
    rseq: u32,
    /// The gap before its next retransmission. `None` once it has had its PRACK.
    interval: Option<Duration>,
    /// A later response, which has to wait for that PRACK.
    next: Option<Response>,
}

impl Endpoint {
    pub(super) fn send_prack(&mut self, id: DialogId, rseq: u32, cseq: u32) {
        let prack =
            Request::new(Method::Prack, "").with_header("RAck", format!("{rseq} {cseq} INVITE"));
        let txn = ClientTxn(self.next_id());
        self.send_in_dialog(txn, id, prack, Owner::Nobody, false);
    }

    /// RFC 3262 3. It must carry no SDP, as the final response does not wait for the PRACK.
    pub(super) fn send_reliably(&mut self, id: DialogId, response: Response) {
        let Some(call) = self.call_mut(id) else {
            return;
        };
        let Some((invite, cseq)) = call.incoming else {
            return;
        };
        let rseq = match call.reliable.as_mut().filter(|sent| sent.invite == invite) {
            Some(sent) if sent.interval.is_some() => return sent.next = Some(response),
            Some(sent) => sent.rseq + 1,
            None => 1,
        };
        call.reliable = Some(Sent {
            invite,
            cseq,
            rseq,
            interval: Some(T1),
            next: None,
        });
        let response = response
            .with_header("Require", TAG)
            .with_header("RSeq", rseq);
        self.send_response(invite, response);
        self.start_timer(Timer::Provisional(id), T1);
    }

    pub(super) fn resend_provisional(&mut self, id: DialogId) {
        let Some(sent) = self.call_mut(id).and_then(|call| call.reliable.as_mut()) else {
            return;
        };
        sent.interval = sent.interval.map(|interval| interval * 2);
        let (invite, interval) = (sent.invite, sent.interval);
        let state = self.servers.get(&invite).map(|server| &server.state);
        match interval.filter(|_| matches!(state, Some(State::Pending(_)))) {
            Some(interval) if interval < TRANSACTION_TIME => {
                self.repeat_response(invite);
                self.start_timer(Timer::Provisional(id), interval);
            }
            // The gaps so far add up to 64*T1, less one T1.
            Some(_) => {
                self.send_response(invite, Response::new(504).with_reason("No PRACK"));
                self.end(id, EndReason::NoAck);
            }
            None => {}
        }
    }

    /// The answer to a PRACK.
    pub(super) fn on_prack(&mut self, id: DialogId, prack: &Request) -> Response {
        let rack = prack.header("RAck").unwrap_or_default();
        let numbers: Vec<u32> = rack
            .split_whitespace()
            .map_while(|n| n.parse().ok())
            .collect();
        let sent = self.call_mut(id).and_then(|call| call.reliable.as_mut());
        let Some(sent) = sent.filter(|s| s.interval.is_some() && numbers == [s.rseq, s.cseq])
        else {
            return Response::new(481);
        };
        sent.interval = None;
        let (invite, next) = (sent.invite, sent.next.take());
        self.timers.stop(&Timer::Provisional(id));
        if let Some(next) = next {
            self.answer(invite, next);
        }
        Response::new(200)
    }
}
