//! The least of an MCPTT server: it accepts everything, grants every floor and notes what it saw.

use std::collections::HashMap;
use std::time::Duration;

use crate::Outcome;
use crate::gateway::{GATEWAY, group_id};
use crate::sip::{self, Dialog, between, content, header};
use crate::wire::{Packet, Socket, host};

pub const DISPATCHER: &str = "sip:dispatch@mc.example.org";
/// Of all speech and floor control that the load generator sends.
pub const SSRC: [u8; 4] = [0, 0, 0, 7];
pub const AMR_WB: u8 = 97;
const FOR_EVER: &str = "Expires: 4294967295\r\n";
const PIDF: &str = "application/pidf+xml";

/// Subtypes of floor control messages (TS 24.380 8.2.2).
pub mod floor {
    pub const REQUEST: u8 = 0;
    pub const GRANTED: u8 = 1;
    pub const TAKEN: u8 = 2;
    pub const RELEASE: u8 = 4;
    pub const IDLE: u8 = 5;
}

/// What came from the gateway. A `usize` is the number of a talkgroup.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Seen {
    Affiliated(usize),
    Invite(usize),
    Floor(usize, u8),
    /// To this user or group, about this radio.
    Alert(String, String),
    /// A 200 to our INVITE.
    Answered(usize),
    /// A 200 to our BYE.
    Ended,
    /// A 200 to our PUBLISH.
    Published,
}

/// The gateway's end of a call.
pub struct Call {
    dialog: Dialog,
    pub rtp: u16,
    floor: u16,
}

pub struct Server {
    pub sip: Socket,
    pub floor: Socket,
    /// Our port for RTP, which is read elsewhere.
    rtp: u16,
    gateway: u16,
    pub calls: HashMap<usize, Call>,
    by_floor_port: HashMap<u16, usize>,
    /// What each talkgroup has had so far of its PUBLISH and its SUBSCRIBE.
    affiliations: HashMap<usize, (Option<String>, Option<Dialog>)>,
    pub seen: Vec<(Seen, Duration)>,
    requests: usize,
}

impl Server {
    pub fn open(gateway: u16, rtp: u16) -> Outcome<Self> {
        Ok(Self {
            sip: Socket::open()?,
            floor: Socket::open()?,
            rtp,
            gateway,
            calls: HashMap::new(),
            by_floor_port: HashMap::new(),
            affiliations: HashMap::new(),
            seen: Vec::new(),
            requests: 0,
        })
    }

    /// Answers whatever has arrived.
    pub fn serve(&mut self) -> Outcome {
        while let Some(packet) = self.sip.receive()? {
            let text = str::from_utf8(&packet.bytes)?;
            let seen = match text.starts_with("SIP/2.0 ") {
                true => self.handle_response(text)?,
                false => self.handle_request(text)?,
            };
            self.seen.extend(seen.map(|seen| (seen, packet.at)));
        }
        while let Some(packet) = self.floor.receive()? {
            self.handle_floor(&packet)?;
        }
        Ok(())
    }

    /// Affiliates a user to a talkgroup that is homed in the gateway.
    pub fn affiliate(&mut self, group: usize, user: &str) -> Outcome {
        let group = group_id(group, true);
        let (kind, info) = sip::info(&group, user, &group, "");
        let presence = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"{group}\">\
             <tuple id=\"{user}\"><status><affiliation xmlns=\"urn:3gpp:ns:mcpttPresInfo:1.0\" \
             client=\"urn:uuid:5b1f0c52-7d3e-4a10-9c44-0000000000a1\"/></status></tuple></presence>"
        );
        let body = content(&[(kind, &info), (PIDF, &presence)]);
        let rest = format!("Event: presence\r\n{FOR_EVER}{body}");
        let dialog = Dialog::new("controlling", self.requests);
        self.request(&dialog, "PUBLISH", &rest)
    }

    /// The dispatcher calls a talkgroup, which may be `hosted` by the gateway.
    pub fn invite(&mut self, group: usize, hosted: bool) -> Outcome {
        let id = group_id(group, hosted);
        let (function, to) = match hosted {
            true => ("controlling", id.as_str()),
            false => ("participating", GATEWAY),
        };
        let (kind, info) = sip::info(
            to,
            DISPATCHER,
            &id,
            "<session-type>prearranged</session-type>",
        );
        let body = content(&[("application/sdp", &self.sdp()), (kind, &info)]);
        let rest = sip::contact(self.sip.port, !hosted) + &body;
        self.request(
            &Dialog::new(function, format!("group-{group}")),
            "INVITE",
            &rest,
        )
    }

    pub fn hang_up(&mut self, group: usize) -> Outcome {
        let call = self.calls.remove(&group).ok_or("there is no call to end")?;
        self.by_floor_port.remove(&call.floor);
        self.request(&call.dialog, "BYE", &content(&[]))
    }

    pub fn send_floor(&self, group: usize, subtype: u8) -> Outcome {
        let talker = [&[4, DISPATCHER.len() as u8], DISPATCHER.as_bytes()].concat();
        let fields: &[u8] = match subtype {
            // For 600 s.
            floor::GRANTED => &[1, 2, 2, 88],
            floor::TAKEN => &talker,
            _ => &[],
        };
        let words = 2 + fields.len().div_ceil(4);
        let mut bytes = [
            &[0x80 | subtype, 204, 0, words as u8],
            &SSRC,
            b"MCPT",
            fields,
        ]
        .concat();
        bytes.resize(4 + 4 * words, 0);
        let call = self.calls.get(&group).ok_or("the floor has no call")?;
        self.floor.send(call.floor, bytes)
    }

    fn request(&mut self, dialog: &Dialog, method: &str, rest: &str) -> Outcome {
        self.requests += 1;
        let request = dialog.request(self.sip.port, method, self.requests, rest);
        self.sip.send(self.gateway, request)
    }

    fn handle_request(&mut self, request: &str) -> Outcome<Option<Seen>> {
        let method = request.split(' ').next().unwrap_or_default();
        let rest = match method {
            "INVITE" => content(&[("application/sdp", &self.sdp())]),
            "ACK" => return Ok(None),
            _ => FOR_EVER.to_owned() + &content(&[]),
        };
        let rest = sip::contact(self.sip.port, true) + &rest;
        self.sip.send(self.gateway, sip::accept(request, &rest))?;
        let Some(group) = number_after(request, "sip:group-") else {
            return Ok(None);
        };
        Ok(match method {
            "INVITE" => {
                self.add_call(group, Dialog::accepted(request), request)?;
                Some(Seen::Invite(group))
            }
            "MESSAGE" => alert(request),
            "PUBLISH" | "SUBSCRIBE" => self.handle_affiliation(group, request)?,
            _ => None,
        })
    }

    fn handle_affiliation(&mut self, group: usize, request: &str) -> Outcome<Option<Seen>> {
        let (mut presence, mut dialog) = self.affiliations.remove(&group).unwrap_or_default();
        match request.find("<presence").zip(request.find("</presence>")) {
            Some((start, end)) => presence = Some(format!("{}</presence>", &request[start..end])),
            None => dialog = Some(Dialog::accepted(request)),
        }
        let (Some(presence), Some(dialog)) = (&presence, &dialog) else {
            self.affiliations.insert(group, (presence, dialog));
            return Ok(None);
        };
        let body = content(&[(PIDF, presence)]);
        let rest = format!("Event: presence\r\nSubscription-State: active\r\n{body}");
        self.request(dialog, "NOTIFY", &rest)?;
        Ok(Some(Seen::Affiliated(group)))
    }

    fn handle_response(&mut self, response: &str) -> Outcome<Option<Seen>> {
        let (cseq, method) = header(response, "CSeq").split_once(' ').unwrap_or_default();
        match number_after(response, "SIP/2.0 ") {
            Some(100..200) => return Ok(None),
            Some(200) => {}
            _ => return Err(format!("the gateway refused a request:\n{response}").into()),
        }
        Ok(match (method, number_after(response, "Call-ID: group-")) {
            ("INVITE", Some(group)) => {
                let dialog = Dialog::confirmed(response);
                let ack = dialog.request(self.sip.port, "ACK", cseq.parse()?, &content(&[]));
                self.sip.send(self.gateway, ack)?;
                self.add_call(group, dialog, response)?;
                Some(Seen::Answered(group))
            }
            ("BYE", _) => Some(Seen::Ended),
            ("PUBLISH", _) => Some(Seen::Published),
            _ => None,
        })
    }

    fn add_call(&mut self, group: usize, dialog: Dialog, message: &str) -> Outcome {
        let port = |media| sip::media_port(message, media).ok_or("a call has no media");
        let (rtp, floor) = (port("audio")?, port("application")?);
        self.by_floor_port.insert(floor, group);
        self.calls.insert(group, Call { dialog, rtp, floor });
        Ok(())
    }

    fn handle_floor(&mut self, packet: &Packet) -> Outcome {
        let (Some(&group), Some(first)) =
            (self.by_floor_port.get(&packet.from), packet.bytes.first())
        else {
            return Ok(());
        };
        let subtype = first & 0x0f;
        self.seen.push((Seen::Floor(group, subtype), packet.at));
        match subtype {
            floor::REQUEST => self.send_floor(group, floor::GRANTED),
            floor::RELEASE => self.send_floor(group, floor::IDLE),
            _ => Ok(()),
        }
    }

    /// It passes over any implicit request, so every over begins with a Floor Request.
    fn sdp(&self) -> String {
        let floor = self.floor.port;
        amr_wb_sdp(self.rtp, AMR_WB)
            + &format!("m=application {floor} udp MCPTT\r\na=fmtp:MCPTT mc_priority=5\r\n")
    }
}

pub fn audio_sdp(port: u16, payload_type: u8, codec: &str) -> String {
    let host = host();
    format!(
        "v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP {payload_type}\r\na=rtpmap:{payload_type} {codec}\r\n"
    )
}

pub fn amr_wb_sdp(port: u16, payload_type: u8) -> String {
    audio_sdp(port, payload_type, "AMR-WB/16000") + &format!("a=fmtp:{payload_type} mode-set=2\r\n")
}

fn alert(message: &str) -> Option<Seen> {
    let value = |name, kind| between(message.split_once(name)?.1, kind, &['<']);
    let to = value("<mcptt-request-uri", "<mcpttURI>")?;
    let radio = value("<mcptt-calling-user-id", "<mcpttURI>")?;
    let raised = value("<alert-ind", "<mcpttBoolean>")? == "true";
    raised.then(|| Seen::Alert(to.into(), radio.into()))
}

fn number_after(text: &str, start: &str) -> Option<usize> {
    between(text, start, &['@', ' ', '\r'])?.parse().ok()
}
