//! Sending requests and acting on their responses (RFC 3261 8.1, 12.2.1, 13.2, 14.1).

use std::time::{Duration, Instant};

use super::client::{Outgoing, Owner};
use super::dialog::{Dialog, Path, Phase, refreshes_target};
use super::{ClientTxn, DialogId, EndReason, Endpoint, Event, Timer, add_capabilities};
use crate::ids::ServerId;
use crate::sip::digest::Login;
use crate::sip::{Method, NameAddr, Request, Response};

const MAX_QUEUED_INVITES: usize = 16;
/// How far the CSeq of a BYE to an unwanted answer leaps, to pass those of any PRACKs.
const PRACK_ALLOWANCE: u32 = 1000;

impl Endpoint {
    /// Sends a request that opens no dialog. From and To are given without tags; they default to
    /// our own address and the Request-URI. REGISTERs with the same To share a Call-ID, and later
    /// requests From that address follow the Service-Route.
    pub fn request(&mut self, now: Instant, server: ServerId, request: Request) -> ClientTxn {
        self.now = now;
        let txn = ClientTxn(self.next_id());
        let outgoing = self.outside_dialog(server, request, Owner::User);
        self.start_client(txn, outgoing);
        txn
    }

    /// Sends the INVITE or SUBSCRIBE that opens a dialog. Its Contact is kept for the dialog. An
    /// INVITE must carry the SDP offer.
    pub fn open(
        &mut self,
        now: Instant,
        server: ServerId,
        mut request: Request,
    ) -> (DialogId, ClientTxn) {
        self.now = now;
        let txn = ClientTxn(self.next_id());
        if self.dialogs.len() >= self.max_dialogs {
            let dialog = DialogId(self.next_id());
            let response = Response::local(503, "too many dialogs are open");
            self.events.push_back(Event::Response {
                txn,
                dialog: Some(dialog),
                response,
            });
            return (dialog, txn);
        }
        let path = self.new_path(server, &mut request);
        let mut dialog = Dialog::new(server, path, request.method(), self.default_contact(server));
        dialog.awaited.insert(txn);
        let id = self.add_dialog(dialog);
        self.send_in_dialog(txn, id, request, Owner::User, true);
        (id, txn)
    }

    /// Sends a request in a dialog, which supplies its Request-URI, From and To. A re-INVITE waits
    /// its turn. `None` if the dialog is over, or the peer has yet to answer the opening request.
    pub fn request_in(
        &mut self,
        now: Instant,
        id: DialogId,
        request: Request,
    ) -> Option<ClientTxn> {
        self.now = now;
        let txn = ClientTxn(self.next_id());
        let dialog = self
            .dialogs
            .get_mut(&id)
            .filter(|d| d.phase != Phase::Leaving)?;
        if *request.method() == Method::Invite {
            let queued = &mut dialog.call.as_mut()?.queued;
            if queued.len() < MAX_QUEUED_INVITES {
                queued.push_back((txn, request));
                dialog.awaited.insert(txn);
                self.send_queued_invite(id);
            } else {
                let response = Response::local(503, "too many re-INVITEs are waiting");
                self.events.push_back(Event::Response {
                    txn,
                    dialog: Some(id),
                    response,
                });
            }
        } else {
            dialog.path.remote_tag.as_ref()?;
            dialog.awaited.insert(txn);
            self.send_in_dialog(txn, id, request, Owner::User, false);
        }
        Some(txn)
    }

    /// Stops retransmitting what [`Self::request`] sent. No more events come for it.
    pub fn abandon(&mut self, txn: ClientTxn) {
        if self
            .clients
            .get(&txn)
            .is_some_and(|client| client.outgoing.dialog.is_none())
        {
            self.remove_client(txn);
        }
        self.events.retain(
            |event| !matches!(event, Event::Response { txn: t, dialog: None, .. } if *t == txn),
        );
    }

    fn new_path(&mut self, server: ServerId, request: &mut Request) -> Path {
        let address = |name| {
            let value = request.header(name)?;
            Some(match NameAddr::parse(value) {
                Some(address) if value.contains('<') => address.untagged(),
                _ => format!("<{value}>"),
            })
        };
        let mut path = Path {
            call_id: self.new_tag() + &self.new_tag(),
            local: address("From").unwrap_or_else(|| self.default_contact(server)),
            remote: address("To").unwrap_or_else(|| format!("<{}>", request.uri())),
            local_tag: self.new_tag(),
            remote_tag: None,
            target: request.uri().to_owned(),
            routes: Vec::new(),
            cseq: 0,
            credentials: request.credentials(),
            hop: Some(self.links[server.0].peer.address.socket),
        };
        self.follow_registration(server, &mut path, request);
        path
    }

    pub(super) fn outside_dialog(
        &mut self,
        server: ServerId,
        mut content: Request,
        owner: Owner,
    ) -> Outgoing {
        let mut path = self.new_path(server, &mut content);
        let request = path.next_request(content);
        Outgoing {
            owner,
            preloaded: true,
            ..self.along(server, &path, request)
        }
    }

    pub(super) fn send_in_dialog(
        &mut self,
        txn: ClientTxn,
        id: DialogId,
        mut content: Request,
        owner: Owner,
        initial: bool,
    ) {
        let Some(dialog) = self.dialogs.get_mut(&id) else {
            return;
        };
        if refreshes_target(content.method()) {
            dialog.share_contact(&mut content);
        }
        if let Some(call) = &mut dialog.call
            && matches!(content.method(), Method::Invite | Method::Update)
        {
            add_capabilities(&mut content);
            call.session.propose(&mut content, self.session_expires);
            if *content.method() == Method::Invite {
                call.outgoing = Some(txn);
            }
        }
        let server = dialog.server;
        let outgoing = Outgoing {
            server,
            destination: dialog.path.next_hop(&self.links[server.0]),
            request: dialog.path.next_request(content),
            owner,
            dialog: Some(id),
            initial,
            preloaded: initial,
            tried: Vec::new(),
        };
        if dialog.outgrows_export() {
            self.events.push_back(Event::ExportStale { dialog: id });
        }
        self.start_client(txn, outgoing);
    }

    pub(super) fn send_queued_invite(&mut self, id: DialogId) {
        let idle = self.call_mut(id).filter(|call| !call.is_busy());
        if let Some((txn, request)) = idle.and_then(|call| call.queued.pop_front()) {
            self.send_in_dialog(txn, id, request, Owner::User, false);
        }
    }

    /// Takes what a response says about the way to the peer.
    pub(super) fn adopt_answer(&mut self, outgoing: &Outgoing, response: &Response) {
        let Some(id) = outgoing.dialog else {
            return;
        };
        let Some(dialog) = self.dialogs.get_mut(&id) else {
            return;
        };
        if !outgoing.initial {
            if response.is_success() && refreshes_target(outgoing.request.method()) {
                self.retarget(id, response);
            }
        } else if dialog.phase == Phase::Early {
            let to = response.header("To").and_then(NameAddr::parse);
            let early =
                (101..200).contains(&response.status()) && to.is_some_and(|to| to.tag().is_some());
            if early || response.is_success() {
                dialog.path.learn_answer(response);
            }
            if response.is_success() {
                dialog.phase = Phase::Confirmed;
            }
        }
    }

    /// The ACK for a 2xx, and a BYE if the 2xx opens a dialog that is not ours to keep.
    pub(super) fn ack_and_bye(
        &self,
        invite: &Outgoing,
        response: &Response,
        first: bool,
    ) -> (Outgoing, Option<Outgoing>) {
        let cseq = invite.cseq();
        let send = |path: &Path, method, cseq| {
            let mut content = Request::new(method, "");
            if *content.method() == Method::Ack {
                // An ACK cannot be challenged (RFC 3261 22.1).
                content.copy(&invite.request, &Login::HEADERS);
            }
            self.along(invite.server, path, path.request(content, cseq))
        };
        if first && let Some(dialog) = invite.dialog.and_then(|id| self.dialogs.get(&id)) {
            (send(&dialog.path, Method::Ack, cseq), None)
        } else if invite.initial
            && let Some(mut path) = Path::of(&invite.request)
        {
            path.learn_answer(response);
            path.hop = Some(invite.destination);
            let bye = send(&path, Method::Bye, cseq.saturating_add(PRACK_ALLOWANCE));
            (send(&path, Method::Ack, cseq), Some(bye))
        } else {
            (invite.companion(Method::Ack, response.header("To")), None)
        }
    }

    /// Acts on the one final response of a request, be it the peer's or our own.
    pub(super) fn on_final(&mut self, txn: ClientTxn, mut outgoing: Outgoing, response: Response) {
        if self.answer_challenge(txn, &mut outgoing, &response)
            || (response.status() == 503 && self.move_on(txn, &outgoing))
        {
            return;
        }
        let Some(id) = outgoing.dialog else {
            self.note_service_route(&outgoing, &response);
            return match outgoing.owner {
                Owner::Probe => self.probe_failed(outgoing.server, outgoing.destination, &response),
                _ => self.report(txn, &outgoing, response),
            };
        };
        let status = response.status();
        if outgoing.initial && !response.is_success() && status != 422 {
            self.report(txn, &outgoing, response);
            return self.dissolve(id);
        }
        if let Some(call) = self.call_mut(id) {
            call.outgoing.take_if(|invite| *invite == txn);
        }
        if self.session_answered(txn, &outgoing, &response) {
            return;
        }
        if status == 491 && outgoing.is_invite() && outgoing.owner == Owner::User {
            return self.back_off(id, txn, response);
        }
        self.report(txn, &outgoing, response);
        match status {
            422 if outgoing.initial => self.dissolve(id),
            // Only one fork of the call may have gone. The INVITE's own outcome will tell.
            _ if *outgoing.request.method() == Method::Prack => {}
            // RFC 3261 12.2.1.2.
            408 => self.end(id, EndReason::Unreachable),
            481 => self.end(id, EndReason::Forgotten),
            _ => self.send_queued_invite(id),
        }
    }

    /// Passes a response to the user, if the user is waiting for it.
    pub(super) fn report(&mut self, txn: ClientTxn, outgoing: &Outgoing, response: Response) {
        match outgoing.dialog {
            Some(id) => self.report_in(id, txn, response),
            None if outgoing.owner == Owner::User => {
                self.events.push_back(Event::Response {
                    txn,
                    dialog: None,
                    response,
                });
            }
            None => {}
        }
    }

    fn report_in(&mut self, id: DialogId, txn: ClientTxn, response: Response) {
        if let Some(dialog) = self.dialogs.get_mut(&id)
            && dialog.awaited.contains(&txn)
        {
            if response.is_final() {
                dialog.awaited.remove(&txn);
            }
            self.events.push_back(Event::Response {
                txn,
                dialog: Some(id),
                response,
            });
        }
    }

    /// RFC 3261 14.1: the side that chose the Call-ID waits longer, so the two do not cross again.
    pub(super) fn glare_delay(&mut self, id: DialogId) -> Duration {
        let ours = self.dialogs.get(&id).is_some_and(|dialog| dialog.ours);
        let (least, choices) = if ours { (210, 191) } else { (0, 201) };
        Duration::from_millis(10 * (least + self.random() % choices))
    }

    fn back_off(&mut self, id: DialogId, txn: ClientTxn, response: Response) {
        let delay = self.glare_delay(id);
        if let Some(call) = self.call_mut(id) {
            call.backing_off = Some((txn, response));
            self.start_timer(Timer::Glare(id), delay);
        }
    }

    pub(super) fn end_back_off(&mut self, id: DialogId) {
        if let Some((txn, response)) = self.call_mut(id).and_then(|call| call.backing_off.take()) {
            self.report_in(id, txn, response);
            self.send_queued_invite(id);
        }
    }
}
