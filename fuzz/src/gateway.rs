//! The whole gateway, with a configured server that says anything at any point in a call.

use lmr_iwf::adapter::Event;
use lmr_iwf::mcptt::body::{Description, Info, Location, Presence, ResourceList};
use lmr_iwf::sip::{Message, Method, Packet, Part, Request, Response, Transport};

use crate::rig::*;
use crate::{pause, steps};

const METHODS: [Method; 8] = [
    Method::Message,
    Method::Invite,
    Method::Publish,
    Method::Subscribe,
    Method::Notify,
    Method::Info,
    Method::Update,
    Method::Options,
];
const STATUSES: [u16; 10] = [200, 180, 183, 401, 403, 422, 423, 481, 491, 503];
/// Each type of body, by a word that gives it away.
const BODIES: [(&str, &str); 5] = [
    ("v=0", Description::CONTENT_TYPE),
    ("<location", Location::CONTENT_TYPE),
    ("<presence", Presence::CONTENT_TYPE),
    ("<resource", ResourceList::CONTENT_TYPE),
    ("", Info::CONTENT_TYPE),
];

pub fn run(data: &[u8]) {
    let mut script = Script {
        rig: Rig::new(),
        lines: Vec::new(),
    };
    for (action, bytes) in steps(data).take(32) {
        script.lines.retain(|line| !script.rig.has_ended(line));
        script.step(action, bytes);
        script.rig.run(10);
    }
}

struct Script {
    rig: Rig,
    /// The calls that are up.
    lines: Vec<Line>,
}

impl Script {
    fn step(&mut self, action: u8, bytes: &[u8]) -> Option<()> {
        let (&choice, rest) = bytes.split_first()?;
        let (choice, rig) = (usize::from(choice), &mut self.rig);
        let method = METHODS[choice % 8].clone();
        let line = self
            .lines
            .get(choice / 8 % self.lines.len().max(1))
            .cloned();
        match action {
            b's' => rig.world.send(Datagram::Sip(Packet {
                transport: Transport::Udp,
                source: ([127, 0, 0, 2], 5060).into(),
                destination: ([127, 0, 0, 1], 5060).into(),
                bytes: bytes.to_vec(),
            })),
            b'q' => {
                let function = ["participating", "controlling"][choice / 8 % 2];
                let opens = matches!(method, Method::Invite | Method::Subscribe);
                let request = fill(request(method, function), rest);
                match opens {
                    true => drop(rig.open(request)),
                    false => drop(rig.start(request)),
                }
            }
            b'd' => drop(rig.start_in(line?.dialog, fill(Request::new(method, ""), rest))),
            b'r' => {
                let got = rig.server.requests.pop()?;
                rig.respond(&got, fill(Response::new(STATUSES[choice % 10]), rest));
            }
            b'c' => self.call(choice)?,
            b'a' => {
                let is_call = |got: &mut Got| {
                    *got.request.method() == Method::Invite && got.request.contact().is_some()
                };
                let invite = rig.server.requests.pop_if(is_call)?;
                let line = rig.accept(&invite, [QUEUEING, GRANTED][choice % 2]);
                self.lines.push(line);
            }
            b'h' => {
                let line = line?;
                rig.hang_up(&line);
                self.lines.retain(|other| other.dialog != line.dialog);
            }
            b'f' => {
                let line = line?;
                let (from, to) = (line.ours.floor?.address, line.theirs?.floor?.address);
                let bytes = rest.to_vec();
                rig.world.send(Datagram::Media { from, to, bytes });
            }
            b'k' => {
                let (channel, group) = [("vhf", 101), ("tetra", 200)][choice % 2];
                let event = match choice / 2 % 4 {
                    0 => Event::TalkStart(over(1001, group)),
                    1 => Event::TalkEnd,
                    2 => Event::TalkStart(emergency(over(1001, group))),
                    _ => Event::Alert(report(1001, group)),
                };
                rig.radio(channel, event);
            }
            b'w' => rig.run(pause(bytes).as_millis() as u64),
            _ => {}
        }
        Some(())
    }

    /// A sound call, to a group of the server's or one homed in the gateway.
    fn call(&mut self, choice: usize) -> Option<()> {
        let (invite, info) = match choice % 3 {
            0 => (focus_invite(), to_member(FIRE, ANA, GATEWAY)),
            1 => (member_invite(), to_group(AID, ANA)),
            _ => (member_invite(), to_group(AID, BEN)),
        };
        let (mut line, txn) = self.rig.dial(invite, vec![part(&info)], Some(QUEUEING));
        let accepted = self.rig.responses(txn).pop().filter(Response::is_success)?;
        line.theirs = Some(accepted.sdp());
        self.lines.push(line);
        Some(())
    }
}

/// Adds header lines, and a body for each `|` after them.
fn fill<Start>(mut message: Message<Start>, bytes: &[u8]) -> Message<Start> {
    let mut pieces = bytes.split(|&byte| byte == b'|');
    let head = String::from_utf8_lossy(pieces.next().unwrap_or_default());
    for (name, value) in head.lines().filter_map(|line| line.split_once(": ")) {
        message = message.with_header(name, value);
    }
    let parts = pieces.filter_map(|body| {
        let text = String::from_utf8_lossy(body);
        let (_, media_type) = BODIES.iter().find(|(word, _)| text.contains(word))?;
        Some(Part::new(media_type, body))
    });
    message.with_parts(parts.collect())
}
