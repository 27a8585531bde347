//! The controlling function of the group: affiliation, calls, alerts and emergencies.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::call::Call;
use super::leg::Leg;
use super::{DISPATCHER, DOMAIN, GROUP, Notice, Policy, Record, id, keep};
use crate::adapter::{Position, Priority};
use crate::ids::{McpttId, ServerId};
use crate::mcptt::body::{Description, Info, Location, Presence, SessionType};
use crate::sip::{
    self, Address, DialogId, EndReason, Endpoint, Event, Method, Packet, Parsed, Part, Peer,
    Request, Response, Via,
};

const GATEWAY: ServerId = ServerId(0);
const MCPTT_TAG: &str = "+g.3gpp.mcptt";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// One user's affiliation.
#[derive(Default)]
struct Affiliation {
    /// As it was last published.
    presence: Option<Presence>,
    subscription: Option<DialogId>,
}

pub struct Focus {
    pub sip: Endpoint,
    pub call: Call,
    host: IpAddr,
    affiliations: BTreeMap<McpttId, Affiliation>,
    receipts: Vec<Request>,
    priority: Priority,
}

impl Focus {
    /// Starts to serve the sender of this packet, if it is a request from our own host.
    pub fn meet(local: Address, packet: &Packet) -> Option<Self> {
        let host = local.socket.ip();
        let Ok(Parsed::Request(request)) = sip::parse(&packet.bytes) else {
            return None;
        };
        let socket = SocketAddr::new(host, Via::top(&request)?.port?);
        let settings = sip::Settings {
            peers: vec![Peer {
                address: Address { socket, ..local },
                local: local.socket,
                probe_interval: None,
            }],
            session_expires: Duration::from_secs(1800),
            seed: fastrand::u64(..),
        };
        (packet.source.ip() == host).then(|| Self {
            sip: Endpoint::new(settings, Instant::now()),
            call: Call::new(),
            host,
            affiliations: BTreeMap::new(),
            receipts: Vec::new(),
            priority: Priority::Normal,
        })
    }

    /// Someone who is affiliated and has been told so.
    pub fn member(&self) -> Option<McpttId> {
        let mut all = self.affiliations.iter();
        let (user, _) = all.find(|(_, a)| a.presence.is_some() && a.subscription.is_some())?;
        Some(user.clone())
    }

    /// Sends the dispatcher's alert or cancel. `None` while there is no one to tell.
    pub fn alert(&mut self, raise: bool, position: Option<Position>) -> Option<()> {
        let user = self.member()?;
        let info = Info {
            alert: Some(raise),
            ..from_dispatcher(&user)
        };
        let location = position.map(|position| Location::emergency(position).to_bytes());
        let location = location.map(|body| Part::new(Location::CONTENT_TYPE, body));
        let parts = [part(&info)].into_iter().chain(location).collect();
        let message = request(Method::Message, &user).with_parts(parts);
        self.sip.request(Instant::now(), GATEWAY, message);
        Some(())
    }

    /// The dispatcher asks for the floor. `None` until the gateway is in the call.
    pub fn press(&mut self, policy: Policy) -> Option<()> {
        if self.call.legs.is_empty() && !policy.chat {
            let leg = Leg::open(self.host, self.member()?).ok()?;
            let info = Info {
                session_type: Some(SessionType::Prearranged),
                emergency: policy.emergency.then_some(true),
                ..from_dispatcher(&leg.user)
            };
            if policy.emergency {
                self.priority = Priority::Emergency;
                self.call.set_priority(self.priority);
            }
            let invite = request(Method::Invite, &leg.user)
                .with_header("Contact", self.contact())
                .with_parts(vec![leg.offer(), part(&info)]);
            let (dialog, _) = self.sip.open(Instant::now(), GATEWAY, invite);
            self.call.legs.insert(dialog, leg);
        }
        let joined = self.call.legs.values().any(Leg::is_up);
        joined.then(|| self.call.press())
    }

    pub fn advance(&mut self, policy: Policy, record: &mut Record) {
        self.sip.handle_timeout(Instant::now());
        while let Some(event) = self.sip.poll_event() {
            self.handle(event, policy, record);
        }
        if !policy.hold_receipts {
            for receipt in self.receipts.drain(..) {
                self.sip.request(Instant::now(), GATEWAY, receipt);
            }
        }
        self.call.advance(policy.grant_delay, record);
    }

    fn handle(&mut self, event: Event, policy: Policy, record: &mut Record) {
        match event {
            Event::Request {
                txn,
                dialog,
                request,
                ..
            } => {
                let info = read(&request.parts(), Info::CONTENT_TYPE, Info::parse);
                let info = info.unwrap_or_default();
                let response = self.serve(dialog, &request, &info, policy, record);
                let response = response.unwrap_or_else(|| Response::new(400));
                self.sip.respond(Instant::now(), txn, response);
                if matches!(request.method(), Method::Publish | Method::Subscribe) {
                    info.calling_user.and_then(|user| self.notify(&user));
                }
            }
            Event::Response {
                dialog: Some(dialog),
                response,
                ..
            } if response.is_final() && self.call.legs.get(&dialog).is_some_and(|l| !l.is_up()) => {
                match sdp(&response.parts()) {
                    Some(answer) => drop(self.call.join(dialog, &answer, self.priority, false)),
                    None => self.call.leave(dialog),
                }
            }
            Event::DialogEnded { dialog, reason } => {
                record.byes += usize::from(reason == EndReason::Bye);
                self.call.leave(dialog);
            }
            _ => {}
        }
    }

    /// `None` if the request lacks something.
    fn serve(
        &mut self,
        dialog: Option<DialogId>,
        request: &Request,
        info: &Info,
        policy: Policy,
        record: &mut Record,
    ) -> Option<Response> {
        let (parts, ok) = (request.parts(), Response::new(200));
        if info.request_uri.as_ref().is_some_and(|to| *to != id(GROUP)) {
            return Some(Response::new(404));
        }
        self.note(info, &parts, record);
        match request.method() {
            Method::Publish | Method::Subscribe => {
                let (user, expires) = (info.calling_user.clone()?, request.header("Expires")?);
                let affiliation = self.affiliations.entry(user).or_default();
                if *request.method() == Method::Publish {
                    let presence = read(&parts, Presence::CONTENT_TYPE, Presence::parse);
                    affiliation.presence = presence.filter(|_| expires != "0");
                } else {
                    affiliation.subscription = dialog.filter(|_| expires != "0");
                }
                let ok = ok.with_header("Contact", self.contact());
                Some(ok.with_header("Expires", expires))
            }
            Method::Message => {
                self.receipts.push(receipt(info)?);
                Some(ok)
            }
            Method::Invite => {
                let answer = self.answer(dialog?, &sdp(&parts)?, info, policy)?;
                let ok = ok.with_header("Contact", self.contact());
                Some(ok.with_parts(vec![answer]))
            }
            _ => Some(Response::new(405)),
        }
    }

    /// Acts on a request's indications, and shows them to the dispatcher.
    fn note(&mut self, info: &Info, parts: &[Part], record: &mut Record) {
        let Some(user) = &info.calling_user else {
            return;
        };
        let mut show = |notice| keep(&mut record.notices, notice);
        if let Some(emergency) = info.emergency {
            let (priority, notice) = match emergency {
                true => (Priority::Emergency, Notice::Emergency(user.clone())),
                false => (Priority::Normal, Notice::EmergencyCancelled(user.clone())),
            };
            self.priority = priority;
            self.call.set_priority(priority);
            show(notice);
        }
        match info.alert {
            Some(true) => {
                let location = read(parts, Location::CONTENT_TYPE, Location::parse);
                let position = location.and_then(|location| location.position);
                show(Notice::Alert(user.clone(), position));
            }
            // In an emergency call, false says only that no alert comes with it.
            Some(false) if info.emergency != Some(true) => {
                show(Notice::AlertCancelled(user.clone()));
            }
            _ => {}
        }
    }

    /// Takes an INVITE into the call, or answers a re-INVITE with the media as they are.
    fn answer(
        &mut self,
        dialog: DialogId,
        offer: &Description,
        info: &Info,
        policy: Policy,
    ) -> Option<Part> {
        let mut granted = None;
        if !self.call.legs.contains_key(&dialog) {
            let implicit = offer.floor?.options.implicit_request && policy.grant_delay.is_zero();
            let leg = Leg::open(self.host, info.calling_user.clone()?).ok()?;
            self.call.legs.insert(dialog, leg);
            granted = self.call.join(dialog, offer, self.priority, implicit);
        }
        Some(self.call.legs.get(&dialog)?.answer(offer, granted))
    }

    fn notify(&mut self, user: &McpttId) -> Option<()> {
        let affiliation = self.affiliations.get(user)?;
        let nobody = || Presence::per_group(&id(GROUP), user, []);
        let presence = affiliation.presence.clone().unwrap_or_else(nobody);
        let notify = Request::new(Method::Notify, "")
            .with_header("Event", "presence")
            .with_header("Subscription-State", "active")
            .with_parts(vec![Part::new(Presence::CONTENT_TYPE, presence.to_bytes())]);
        let dialog = affiliation.subscription?;
        self.sip.request_in(Instant::now(), dialog, notify)?;
        Some(())
    }

    fn contact(&self) -> String {
        let uri = self.sip.contact_uri(GATEWAY, "fire");
        format!("<{uri}>;{MCPTT_TAG};{ICSI_TAG};isfocus")
    }
}

/// A request to the participating function of this user.
fn request(method: Method, user: &McpttId) -> Request {
    let domain = user.domain().unwrap_or_default();
    let psi = format!("<sip:controlling@{DOMAIN}>");
    Request::new(method, format!("sip:participating@{domain}"))
        .with_header("From", &psi)
        .with_header("P-Asserted-Identity", &psi)
        .with_header("Accept-Contact", format!("*;{MCPTT_TAG};require;explicit"))
        .with_header("Accept-Contact", format!("*;{ICSI_TAG};require;explicit"))
}

/// What follows an accepted alert or cancel (TS 29.379 12.2).
fn receipt(message: &Info) -> Option<Request> {
    let user = message.calling_user.as_ref()?;
    let info = Info {
        request_uri: Some(user.clone()),
        calling_group: Some(id(GROUP)),
        client_id: message.client_id.clone(),
        alert: message.alert,
        alert_received: message.alert.map(|_| true),
        emergency: message.emergency,
        emergency_received: message.emergency.map(|_| true),
        ..Info::default()
    };
    Some(request(Method::Message, user).with_parts(vec![part(&info)]))
}

fn from_dispatcher(to: &McpttId) -> Info {
    Info {
        request_uri: Some(to.clone()),
        calling_user: Some(id(DISPATCHER)),
        calling_group: Some(id(GROUP)),
        ..Info::default()
    }
}

fn part(info: &Info) -> Part {
    Part::new(Info::CONTENT_TYPE, info.to_bytes())
}

fn sdp(parts: &[Part]) -> Option<Description> {
    read(parts, Description::CONTENT_TYPE, Description::parse)
}

fn read<T, E>(parts: &[Part], media_type: &str, parse: fn(&[u8]) -> Result<T, E>) -> Option<T> {
    parse(&parts.iter().find(|part| part.is(media_type))?.body).ok()
}
