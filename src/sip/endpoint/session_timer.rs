//! Session timers (RFC 4028): a call whose peer has vanished does not last for ever.

use std::time::Duration;

use super::client::{Outgoing, Owner};
use super::dialog::Phase;
use super::{ClientTxn, DialogId, Endpoint, SDP, T2, Timer, sdp_of};
use crate::sip::{Message, Method, Params, Part, Request, Response};

/// The shortest interval that may be asked for, in seconds (RFC 4028 4).
pub(super) const MIN_SE: u32 = 90;
/// How often one session's interval may be raised by a 422.
const MAX_RAISES: u8 = 4;

#[derive(Debug, Default)]
pub(super) struct Session {
    /// In seconds; `None` until the first 2xx.
    interval: Option<u32>,
    we_refresh: bool,
    /// Without the peer's support we still refresh, to learn if it has gone (RFC 4028 7.2).
    peer_supports: bool,
    peer_allows_update: bool,
    /// The largest Min-SE seen.
    minimum: Option<u32>,
    raises: u8,
    /// Our side of the latest offer and answer.
    sdp: Option<Vec<u8>>,
}

impl Session {
    /// Adds the headers of an INVITE or UPDATE that we send (RFC 4028 7.1, 7.4).
    pub fn propose(&self, request: &mut Request, preferred: u32) {
        let interval = self
            .interval
            .unwrap_or(preferred)
            .max(self.minimum.unwrap_or(MIN_SE));
        let refresher = match (self.interval, self.we_refresh) {
            (None, _) => "",
            (_, true) => ";refresher=uac",
            (_, false) => ";refresher=uas",
        };
        request.set("Session-Expires", format!("{interval}{refresher}"));
        if let Some(minimum) = self.minimum {
            request.set("Min-SE", minimum);
        }
    }

    /// Adds the headers of a 2xx that we send (RFC 4028 9). A conference focus leaves the
    /// refreshing to its participants.
    pub fn accept(&mut self, request: &Request, response: &mut Response, preferred: u32) {
        self.minimum = self
            .minimum
            .max(seconds(request, "Min-SE").map(|s| s.max(MIN_SE)));
        let longest = preferred.max(self.minimum.unwrap_or(MIN_SE));
        let interval =
            seconds(request, "Session-Expires").map_or(longest, |s| s.clamp(MIN_SE, longest));
        let focus = response
            .contact()
            .is_some_and(|contact| contact.params.has("isfocus"));
        self.interval = Some(interval);
        self.peer_supports = supports_timer(request);
        self.we_refresh = !(self.peer_supports && uac_refreshes(request).unwrap_or(focus));
        self.note(request, response);

        let refresher = if self.we_refresh { "uas" } else { "uac" };
        response.set(
            "Session-Expires",
            format!("{interval};refresher={refresher}"),
        );
        if self.peer_supports {
            response.add("Require", "timer");
        }
    }

    /// Takes the terms of a 2xx that we received (RFC 4028 7.2).
    fn accepted(&mut self, request: &Request, response: &Response) {
        let granted = seconds(response, "Session-Expires");
        self.interval = granted
            .or(seconds(request, "Session-Expires"))
            .map(|s| s.max(MIN_SE));
        self.peer_supports = granted.is_some();
        self.we_refresh = uac_refreshes(response).unwrap_or(true);
        self.note(response, request);
    }

    fn note<A, B>(&mut self, theirs: &Message<A>, ours: &Message<B>) {
        if theirs.header("Allow").is_some() {
            self.peer_allows_update = theirs.lists("Allow", "UPDATE");
        }
        self.sdp = sdp_of(ours).or(self.sdp.take());
    }

    /// Takes the minimum of a 422. Returns whether trying again could help.
    fn raise(&mut self, request: &Request, response: &Response) -> bool {
        let minimum = seconds(response, "Min-SE");
        let helps = minimum > seconds(request, "Session-Expires") && self.raises < MAX_RAISES;
        if helps {
            self.minimum = minimum;
            self.raises += 1;
        }
        helps
    }

    fn duration(&self) -> Duration {
        Duration::from_secs(self.interval.unwrap_or(MIN_SE).into())
    }
}

fn seconds<Start>(message: &Message<Start>, name: &str) -> Option<u32> {
    Params::split(message.header(name)?).0.parse().ok()
}

fn uac_refreshes<Start>(message: &Message<Start>) -> Option<bool> {
    let (_, params) = Params::split(message.header("Session-Expires")?);
    Some(params.get("refresher")?.eq_ignore_ascii_case("uac"))
}

fn supports_timer(request: &Request) -> bool {
    request.lists("Supported", "timer") || request.lists("Require", "timer")
}

/// The 422 for too short an interval, if the sender would understand it.
pub(super) fn refuse_brief(request: &Request) -> Option<Response> {
    let brief = matches!(request.method(), Method::Invite | Method::Update)
        && seconds(request, "Session-Expires")? < MIN_SE
        && supports_timer(request);
    brief.then(|| Response::new(422).with_header("Min-SE", MIN_SE))
}

impl Endpoint {
    /// RFC 4028 10.
    pub(super) fn restart_session_timers(&mut self, id: DialogId) {
        let Some(call) = self.call_mut(id) else {
            return;
        };
        let interval = call.session.duration();
        if call.session.we_refresh {
            self.start_timer(Timer::SessionRefresh(id), interval / 2);
            self.start_timer(Timer::SessionEnd(id), interval);
        } else {
            self.timers.stop(&Timer::SessionRefresh(id));
            let margin = Duration::from_secs(32).min(interval / 3);
            self.start_timer(Timer::SessionEnd(id), interval - margin);
        }
    }

    pub(super) fn refresh_session(&mut self, id: DialogId) {
        let Some(dialog) = self.dialogs.get(&id) else {
            return;
        };
        let Some(call) = &dialog.call else {
            return;
        };
        // An INVITE in progress will probably refresh the session itself.
        if call.is_busy() || dialog.phase != Phase::Confirmed {
            return self.start_timer(Timer::SessionRefresh(id), T2);
        }
        let request = match &call.session.sdp {
            Some(sdp) if !call.session.peer_allows_update => {
                Request::new(Method::Invite, "").with_parts(vec![Part::new(SDP, sdp.clone())])
            }
            _ => Request::new(Method::Update, ""),
        };
        let txn = ClientTxn(self.next_id());
        self.send_in_dialog(txn, id, request, Owner::SessionTimer, false);
    }

    /// Acts on the final response to an INVITE or UPDATE. Returns whether the request was sent
    /// again, so that this response is not its last.
    pub(super) fn session_answered(
        &mut self,
        txn: ClientTxn,
        outgoing: &Outgoing,
        response: &Response,
    ) -> bool {
        let request = &outgoing.request;
        let refreshes = matches!(request.method(), Method::Invite | Method::Update);
        let Some(id) = outgoing.dialog.filter(|_| refreshes) else {
            return false;
        };
        let Some(session) = self.call_mut(id).map(|call| &mut call.session) else {
            return false;
        };
        if response.is_success() {
            session.accepted(request, response);
            self.restart_session_timers(id);
        } else if response.status() == 422 && session.raise(request, response) {
            self.send_again(txn, id, outgoing);
            return true;
        } else if outgoing.owner == Owner::SessionTimer {
            let pause = match response.status() {
                405 | 501 if std::mem::take(&mut session.peer_allows_update) => Duration::ZERO,
                491 => self.glare_delay(id),
                // The peer is alive, and never agreed that the call depends on a refresh.
                _ if !session.peer_supports && !response.is_local() => {
                    self.restart_session_timers(id);
                    return false;
                }
                _ => session.duration() / 8,
            };
            self.start_timer(Timer::SessionRefresh(id), pause);
        }
        false
    }

    /// Repeats a request with the next CSeq (RFC 3261 8.1.3.5).
    pub(super) fn send_again(&mut self, txn: ClientTxn, id: DialogId, outgoing: &Outgoing) {
        let mut content = Request::new(outgoing.request.method().clone(), "");
        let dialog_routes: &[&str] = if outgoing.initial { &[] } else { &["Route"] };
        content.absorb(outgoing.request.clone(), dialog_routes);
        if let Some(dialog) = self.dialogs.get_mut(&id).filter(|_| outgoing.initial) {
            dialog.path.start_over(outgoing.request.uri());
        }
        self.send_in_dialog(txn, id, content, outgoing.owner, outgoing.initial);
    }
}
