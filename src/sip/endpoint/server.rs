//! Server transactions (RFC 3261 17.2, RFC 6026), and where responses go (18.2, RFC 3581).

use std::net::IpAddr;
use std::time::Duration;

use super::{
    DialogId, EndReason, Endpoint, PRODUCT, RING_TIME, ServerTxn, T1, T2, TRANSACTION_TIME, Timer,
};
use crate::sip::address::{DEFAULT_PORT, parse_ip};
use crate::sip::syntax::Envelope;
use crate::sip::{Method, NameAddr, Packet, Params, Request, Response, Transport, Via};

/// What a retransmission has in common with the original. The branch would do (RFC 3261 17.2.3),
/// but not for peers that omit or reuse it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct ServerKey {
    source: IpAddr,
    branch: String,
    call_id: String,
    cseq: u32,
    method: Method,
}

impl ServerKey {
    pub fn new(packet: &Packet, envelope: &Envelope, method: Method) -> Self {
        Self {
            source: packet.source.ip(),
            branch: envelope.via.branch().to_owned(),
            call_id: envelope.call_id.to_owned(),
            cseq: envelope.cseq,
            method,
        }
    }
}

#[derive(Debug)]
pub(super) enum State {
    /// The request has had no final response.
    Pending(Request),
    /// The final response to an INVITE is being repeated until its ACK.
    AwaitingAck { accepted: bool, interval: Duration },
    /// Only retransmissions are left to absorb.
    Done,
}

#[derive(Debug)]
pub(super) struct Server {
    key: ServerKey,
    reply: Reply,
    /// The latest response.
    sent: Option<Packet>,
    pub state: State,
    pub dialog: Option<DialogId>,
    /// Whether the request opens `dialog`.
    pub initial: bool,
    /// An INVITE without an offer, whose ACK brings the answer.
    pub answer_in_ack: bool,
}

impl Server {
    pub fn tag(&self) -> &str {
        &self.reply.tag
    }
}

/// How the responses to one request are addressed.
#[derive(Debug)]
struct Reply {
    /// Without its bytes.
    packet: Packet,
    /// The top Via, with where the request really came from.
    via: Option<String>,
    /// For a To that has none.
    tag: String,
}

impl Reply {
    fn new(received: &Packet, request: &Request, tag: String) -> Self {
        let source = received.source;
        let mut destination = source;
        let mut top = request.headers("Via").next().map(str::to_owned);
        if let (Some(via), Some(top)) = (Via::top(request), &mut top) {
            let rport = via.params.has("rport");
            if rport {
                let others = via.params.without("rport");
                *top = format!("{}{others};rport={}", Params::split(top).0, source.port());
            } else if received.transport == Transport::Udp {
                destination.set_port(via.port.unwrap_or(DEFAULT_PORT));
            }
            if (rport || parse_ip(via.host) != Some(source.ip())) && !via.params.has("received") {
                *top += &format!(";received={}", source.ip());
            }
        }
        let packet = Packet {
            transport: received.transport,
            source: received.destination,
            destination,
            bytes: Vec::new(),
        };
        Self {
            packet,
            via: top,
            tag,
        }
    }

    /// RFC 3261 8.2.6.2.
    fn packet(&self, request: &Request, content: Response) -> Packet {
        let status = content.status();
        // A cause may quote what a reason phrase cannot hold (RFC 3261 25.1).
        let illegal = |c| "\"#%<>[\\]^`{|}".contains(c);
        let reason = content.reason().replace(illegal, "");
        let mut response = Response::new(status).with_reason(&reason);
        for via in self
            .via
            .as_deref()
            .into_iter()
            .chain(request.headers("Via").skip(1))
        {
            response.add("Via", via);
        }
        if (101..300).contains(&status) {
            response.copy(request, &["Record-Route"]);
        }
        response.copy(request, &["From"]);
        if let Some(to) = request.header("To") {
            if status > 100 && NameAddr::parse(to).is_some_and(|to| to.tag().is_none()) {
                response.add("To", format!("{to};tag={}", self.tag));
            } else {
                response.add("To", to);
            }
        }
        response.copy(request, &["Call-ID", "CSeq"]);
        response.add("Server", PRODUCT);
        response.absorb(content, &["Via", "From", "To", "Call-ID", "CSeq", "Server"]);
        Packet {
            bytes: response.to_bytes(),
            ..self.packet.clone()
        }
    }
}

impl Endpoint {
    /// Refuses a request and keeps nothing of it. An ACK is never answered.
    pub(super) fn respond_statelessly(
        &mut self,
        packet: &Packet,
        request: &Request,
        response: Response,
    ) {
        if *request.method() != Method::Ack {
            // The same request must get the same tag (RFC 3261 8.2.7).
            let reply = Reply::new(packet, request, "stateless".to_owned());
            let refusal = reply.packet(request, response);
            // The source may be forged, so it never gets much more than it sent.
            if refusal.bytes.len() <= packet.bytes.len() + 256 {
                self.transmits.push_back(refusal);
            }
        }
    }

    pub(super) fn start_server(
        &mut self,
        key: ServerKey,
        packet: &Packet,
        request: &Request,
        tag: String,
    ) -> ServerTxn {
        let txn = ServerTxn(self.next_id());
        let invite = key.method == Method::Invite;
        self.start_timer(
            Timer::ServerEnd(txn),
            if invite { RING_TIME } else { TRANSACTION_TIME },
        );
        self.server_index.insert(key.clone(), txn);
        let server = Server {
            key,
            reply: Reply::new(packet, request, tag),
            sent: None,
            state: State::Pending(request.clone()),
            dialog: None,
            initial: false,
            answer_in_ack: invite && super::sdp_of(request).is_none(),
        };
        self.servers.insert(txn, server);
        txn
    }

    /// Sends a response as it is, unless the request has had its final one.
    pub(super) fn send_response(&mut self, txn: ServerTxn, response: Response) {
        let crowded = self.is_crowded();
        let Some(server) = self.servers.get_mut(&txn) else {
            return;
        };
        let State::Pending(request) = &server.state else {
            return;
        };
        let (is_final, accepted) = (response.is_final(), response.is_success());
        let packet = server.reply.packet(request, response);
        let lossy = packet.transport == Transport::Udp;
        server.sent = Some(packet.clone());
        self.transmits.push_back(packet);
        if !is_final {
            return;
        }
        if crowded && server.initial && !accepted {
            return self.remove_server(txn);
        } else if server.key.method == Method::Invite {
            server.state = State::AwaitingAck {
                accepted,
                interval: T1,
            };
            // A 2xx is repeated on any transport, as a later hop may lose it (RFC 3261 13.3.1.4).
            if lossy || accepted {
                self.start_timer(Timer::ServerResend(txn), T1);
            }
        } else if lossy {
            server.state = State::Done;
            self.done.insert(txn);
        } else {
            return self.remove_server(txn);
        }
        self.start_timer(Timer::ServerEnd(txn), TRANSACTION_TIME);
    }

    /// Answers a retransmitted request.
    pub(super) fn repeat_response(&mut self, txn: ServerTxn) {
        let sent = self
            .servers
            .get(&txn)
            .and_then(|server| server.sent.clone());
        self.transmits.extend(sent);
    }

    pub(super) fn resend_response(&mut self, txn: ServerTxn) {
        if let Some(server) = self.servers.get_mut(&txn)
            && let State::AwaitingAck { interval, .. } = &mut server.state
        {
            *interval = T2.min(*interval * 2);
            let interval = *interval;
            self.repeat_response(txn);
            self.start_timer(Timer::ServerResend(txn), interval);
        }
    }

    pub(super) fn is_accepted(&self, txn: ServerTxn) -> bool {
        let state = self.servers.get(&txn).map(|server| &server.state);
        matches!(state, Some(State::AwaitingAck { accepted: true, .. }))
    }

    /// Stops waiting for an ACK. Returns whether it would have been for a 2xx, or `None` if none
    /// was awaited.
    pub(super) fn settle(&mut self, txn: ServerTxn) -> Option<bool> {
        let server = self.servers.get_mut(&txn)?;
        let State::AwaitingAck { accepted, .. } = server.state else {
            return None;
        };
        server.state = State::Done;
        server.sent = None;
        self.done.insert(txn);
        self.timers.stop(&Timer::ServerResend(txn));
        Some(accepted)
    }

    pub(super) fn server_timed_out(&mut self, txn: ServerTxn) {
        let Some(server) = self.servers.get(&txn) else {
            return;
        };
        let (dialog, initial) = (server.dialog, server.initial);
        match server.state {
            State::Pending(_) => {
                let status = if server.key.method == Method::Invite && initial {
                    480
                } else {
                    504
                };
                self.send_response(txn, Response::new(status));
                if let Some(dialog) = dialog.filter(|_| initial) {
                    self.end(dialog, EndReason::Unanswered);
                }
            }
            State::AwaitingAck { accepted, .. } => {
                match dialog {
                    Some(dialog) if accepted => self.end(dialog, EndReason::NoAck),
                    _ => self.on_ack(txn, None),
                }
                self.remove_server(txn);
            }
            State::Done => self.remove_server(txn),
        }
    }

    /// Returns whether there is room for another request. The oldest finished one gives up its own.
    pub(super) fn make_room(&mut self) -> bool {
        if self.servers.len() >= self.max_transactions
            && let Some(&oldest) = self.done.first()
        {
            self.remove_server(oldest);
        }
        self.servers.len() < self.max_transactions
    }

    fn remove_server(&mut self, txn: ServerTxn) {
        if let Some(server) = self.servers.remove(&txn) {
            self.done.remove(&txn);
            self.server_index.remove(&server.key);
            self.timers.stop(&Timer::ServerResend(txn));
            self.timers.stop(&Timer::ServerEnd(txn));
        }
    }
}
