//! One dialog of a call with its media: the ports, and what offer and answer have agreed.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use super::body::{Description, Floor, FloorOptions, Origin};
use super::context::{Cx, LegPorts};
use super::floor::Message;
use super::persona::Persona;
use super::refusal::Refusal;
use super::wire::{INFO_PACKAGE, Incoming};
use crate::bridge::Scope;
use crate::ids::{LegId, McpttId, ServerId, Ssrc};
use crate::media::{LegControl, RtpStream, RtpTarget};
use crate::outbox::Output;
use crate::sip::{ClientTxn, DialogId, Part, Request, Response};

/// Floor datagrams kept while the SIP answer that they overtook is awaited.
const MAX_EARLY: usize = 16;

#[derive(Debug)]
pub struct Leg {
    pub id: LegId,
    pub server: ServerId,
    pub dialog: DialogId,
    /// Whose dialog it is.
    pub user: McpttId,
    /// What the server calls them.
    pub known_as: McpttId,
    pub ssrc: Ssrc,
    local: Description,
    origin: Origin,
    /// `None` until the call is answered.
    remote: Option<Description>,
    stream: Arc<Mutex<RtpStream>>,
    floor_address: SocketAddr,
    early: Vec<(SocketAddr, Vec<u8>)>,
}

/// Ports and numbers for a leg that has no dialog yet.
pub struct NewLeg {
    pub id: LegId,
    audio: SocketAddr,
    floor: SocketAddr,
    origin: Origin,
    stream: Arc<Mutex<RtpStream>>,
}

impl NewLeg {
    /// `None` if no ports are free.
    pub fn open(cx: &mut Cx, urgent: bool) -> Option<Self> {
        let stream = RtpStream::shared(cx.lines.rng.u64(..));
        let LegPorts { leg, rtp, floor } = cx.lines.ports.open(urgent, &stream)?;
        let address = cx.config.media.advertise.unwrap_or(cx.config.media.address);
        Some(Self {
            stream,
            id: leg,
            audio: SocketAddr::new(address, rtp),
            floor: SocketAddr::new(address, floor),
            origin: Origin {
                session_id: cx.lines.rng.u32(..).into(),
                version: 1,
            },
        })
    }

    /// Sends the INVITE that `invite` builds around our offer.
    pub fn invite(
        self,
        cx: &mut Cx,
        (scope, server, user): (&Scope, ServerId, &McpttId),
        options: FloorOptions,
        invite: impl FnOnce(&Cx, Part) -> Request,
    ) -> (Leg, ClientTxn) {
        let address = self.floor;
        let offer = Description::offer(self.audio, Some(Floor { address, options }));
        let request = invite(cx, sdp_part(&offer, self.origin));
        let (dialog, txn) = cx.sip.open(cx.now, server, request);
        (self.bind(cx, (scope, server, user), dialog, offer), txn)
    }

    /// Takes a dialog that a server has opened. No media flows until [`Leg::answer`].
    pub fn receive(
        self,
        cx: &mut Cx,
        owner: (&Scope, ServerId, &McpttId),
        dialog: DialogId,
    ) -> Leg {
        let placeholder = Description::offer(self.audio, None);
        self.bind(cx, owner, dialog, placeholder)
    }

    fn bind(
        self,
        cx: &mut Cx,
        (scope, server, user): (&Scope, ServerId, &McpttId),
        dialog: DialogId,
        local: Description,
    ) -> Leg {
        cx.lines.dialogs.insert(dialog, (scope.clone(), self.id));
        cx.lines.legs.insert(self.id, scope.clone());
        let persona = Persona::of(cx.config, server, scope, user);
        if let Some(credentials) = persona.credentials() {
            cx.sip.set_credentials(dialog, credentials);
        }
        Leg {
            known_as: persona.known_as(user),
            id: self.id,
            server,
            dialog,
            user: user.clone(),
            ssrc: Ssrc(cx.lines.rng.u32(1..)),
            local,
            origin: self.origin,
            remote: None,
            stream: self.stream,
            floor_address: self.floor,
            early: Vec::new(),
        }
    }
}

impl Leg {
    pub fn is_up(&self) -> bool {
        self.remote.is_some()
    }

    /// The peer's floor options; `None` in a call without floor control.
    pub fn floor_options(&self) -> Option<FloorOptions> {
        Some(self.remote.as_ref()?.floor?.options)
    }

    /// Takes the peer's SDP as the one in force.
    pub fn agree(&mut self, cx: &mut Cx, remote: Description) {
        let configure = LegControl::Configure {
            remote: remote.audio,
            format: remote.format,
            by_level: remote.floor.is_none(),
        };
        cx.out.leg(self.id, configure);
        self.remote = Some(remote);
    }

    /// Accepts an offer, and gives our answer to it.
    pub fn answer(&mut self, cx: &mut Cx, offer: Description, options: FloorOptions) -> Part {
        let address = self.floor_address;
        let answer = offer.answer(self.local.audio, Some(Floor { address, options }));
        self.agree(cx, offer);
        self.describe(answer)
    }

    /// An offer of the media as they are.
    pub fn offer_again(&mut self) -> Part {
        let mut offer = self.local.clone();
        if let Some(floor) = &mut offer.floor {
            floor.options = lasting(floor.options);
        }
        // A stream that the answer turned down stays out.
        offer.floor = offer.floor.filter(|_| self.floor_options().is_some());
        self.describe(offer)
    }

    /// The SDP for our 2xx to a re-INVITE or UPDATE. Without an offer in it, ours is the offer.
    /// `takes_request` says that the offer's implicit floor request is being acted on.
    pub fn renegotiate(
        &mut self,
        cx: &mut Cx,
        offer: Option<Description>,
        takes_request: bool,
    ) -> Part {
        let options = self.local.floor.map(|floor| FloorOptions {
            implicit_request: takes_request,
            ..lasting(floor.options)
        });
        match offer {
            Some(offer) => self.answer(cx, offer, options.unwrap_or_default()),
            None => self.offer_again(),
        }
    }

    /// Takes the answer in a 2xx or ACK. One that cannot be used leaves the media as they were.
    pub fn take_answer(&mut self, cx: &mut Cx, sdp: Option<&[u8]>) {
        if let Some(Ok(answer)) = sdp.map(Description::parse) {
            self.agree(cx, answer);
        }
    }

    /// Answers an in-dialog request that changes nothing but, perhaps, the media.
    pub fn refresh(&mut self, cx: &mut Cx, incoming: &Incoming) -> Result<(), Refusal> {
        let sdp = self.renegotiate(cx, incoming.bodies.sdp()?, false);
        // RFC 6086 5.2.3.
        let response = Response::new(200).with_header("Recv-Info", INFO_PACKAGE);
        incoming.accept(cx, response.with_parts(vec![sdp]));
        Ok(())
    }

    fn describe(&mut self, description: Description) -> Part {
        if description != self.local {
            self.origin.version += 1;
            self.local = description;
        }
        sdp_part(&self.local, self.origin)
    }

    /// Where to send speech, unless the peer wants none.
    pub fn target(&self, ssrc: Ssrc) -> Option<RtpTarget> {
        let remote = self.remote.as_ref().filter(|r| r.direction.receives())?;
        Some(RtpTarget {
            leg: self.id,
            remote: remote.audio,
            format: remote.format,
            ssrc,
            stream: self.stream.clone(),
        })
    }

    pub fn send_floor(&self, cx: &mut Cx, message: &Message) {
        if let Some(floor) = self.remote.as_ref().and_then(|remote| remote.floor) {
            let output = Output::Floor(self.id, floor.address, message.to_bytes());
            cx.out.outputs.push_back(output);
        }
    }

    /// The floor messages in a datagram, if it is from the negotiated host.
    pub fn read_floor(&mut self, from: SocketAddr, datagram: &[u8]) -> Vec<Message> {
        match self.remote.as_ref().map(|remote| remote.floor) {
            Some(Some(floor)) if floor.address.ip() == from.ip() => {
                return Message::parse_all(datagram);
            }
            None if self.early.len() < MAX_EARLY => self.early.push((from, datagram.to_vec())),
            _ => {}
        }
        Vec::new()
    }

    /// The floor messages that overtook the SIP answer.
    pub fn take_early(&mut self) -> Vec<Message> {
        let early = std::mem::take(&mut self.early).into_iter();
        early
            .flat_map(|(from, datagram)| self.read_floor(from, &datagram))
            .collect()
    }

    /// Hangs up, if the dialog is not over already, and frees the ports.
    pub fn close(self, cx: &mut Cx) {
        cx.sip.hang_up(cx.now, self.dialog);
        cx.lines.dialogs.remove(&self.dialog);
        cx.lines.legs.remove(&self.id);
        cx.out.outputs.push_back(Output::Close(self.id));
    }
}

/// The options less those that belong to one offer and answer (TS 24.380 14.2.4, 14.2.5).
fn lasting(options: FloorOptions) -> FloorOptions {
    FloorOptions {
        implicit_request: false,
        granted: false,
        ssrc: None,
        ..options
    }
}

fn sdp_part(description: &Description, origin: Origin) -> Part {
    Part::new(Description::CONTENT_TYPE, description.to_bytes(origin))
}
