//! How the simulated radio and its network behave.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::{Body, Grants, Message, Radio, Transmission};
use crate::pei::sds::{self, Content};
use crate::pei::{Bits, EMERGENCY_PRIORITY, service};

const HANG_TIME: Duration = Duration::from_secs(2);
const PRE_EMPTIVE: u8 = 12;
const MAX_KEPT: usize = 1000;
/// Ten minutes.
const MAX_SAMPLES: usize = 8000 * 600;

const WRONG_STATE: u32 = 3;
const SYNTAX: u32 = 35;

#[derive(Debug, PartialEq)]
enum Floor {
    /// An individual call that is not yet answered.
    Ringing {
        outgoing: bool,
    },
    Free {
        since: Instant,
    },
    Field(u32),
    Gateway(Transmission),
}

#[derive(Debug)]
struct Call {
    id: u32,
    /// The group or the field radio.
    party: u32,
    individual: bool,
    caller: u32,
    priority: u8,
    floor: Floor,
    /// When the gateway's request may be granted, and its priority.
    request: Option<(Instant, u8)>,
}

/// What a reboot loses.
#[derive(Debug, Default)]
struct Volatile {
    echo_off: bool,
    starting: bool,
    /// Layer 1, layer 2 and profile.
    routes: BTreeSet<(u32, u32, u32)>,
    groups: Vec<u32>,
    call_setup: Vec<u32>,
    message_service: u8,
    input: String,
}

#[derive(Debug, Default)]
pub struct Donor {
    pub said: String,
    pub grants: Grants,
    pub starts: usize,
    pub commands: VecDeque<String>,
    pub transmissions: VecDeque<Transmission>,
    pub messages: VecDeque<Message>,
    volatile: Volatile,
    call: Option<Call>,
    calls: u32,
}

fn keep<T>(list: &mut VecDeque<T>, item: T) {
    if list.len() == MAX_KEPT {
        list.pop_front();
    }
    list.push_back(item);
}

/// An extended TSI on the test network 901-9999.
fn tsi(ssi: u32) -> String {
    format!("090109999{ssi:08}")
}

/// The serial side.
impl Donor {
    pub fn receive(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            let input = &mut self.volatile.input;
            let end = if input.starts_with("AT+CMGS") {
                0x1A
            } else {
                b'\r'
            };
            if byte == end || input.len() > MAX_KEPT {
                let command = std::mem::take(input);
                self.command(command);
            } else {
                input.push(byte.into());
            }
        }
    }

    fn command(&mut self, command: String) {
        if !self.volatile.echo_off {
            self.said += &format!("{command}\r");
        }
        let start = self.said.len();
        let result = match self.execute(&command) {
            Ok(()) => "\r\nOK\r\n".to_owned(),
            Err(code) => format!("\r\n+CME ERROR: {code}\r\n"),
        };
        // Rows come before the result; what the network does about a command comes after.
        let at = if command.ends_with('?') {
            self.said.len()
        } else {
            start
        };
        self.said.insert_str(at, &result);
        keep(&mut self.commands, command);
    }

    fn execute(&mut self, command: &str) -> Result<(), u32> {
        if let Some(ssi) = command.strip_prefix("ATD") {
            return self.dial(ssi.parse().or(Err(SYNTAX))?);
        }
        let (command, hex) = command.split_once("\r\n").unwrap_or((command, ""));
        let (name, fields) = command.split_once('=').unwrap_or((command, ""));
        let fields: Vec<u32> = fields.split(',').flat_map(str::parse).collect();
        let state = &mut self.volatile;
        match (name, fields.as_slice()) {
            ("AT", []) | ("AT+CTOM", [_]) => {}
            ("ATE0", []) => (state.echo_off, state.starting) = (true, true),
            ("AT+CTSP", &[profile, one, two]) => drop(state.routes.insert((one, two, profile))),
            ("AT+CTGS", [1, ..]) => state.groups = fields.into_iter().skip(1).step_by(2).collect(),
            ("AT+CTSDC", [0, ..]) => state.call_setup = fields,
            ("AT+CTSDS", &[service, 0]) => state.message_service = service as u8,
            ("AT+CMGS", &[to, length]) => self.send_message(to, hex, length).ok_or(SYNTAX)?,
            ("AT+CTXD", &[id, level]) if self.is_call(id) => self.demand(level == 3),
            ("AT+CUTXC", &[id]) if self.is_call(id) => self.cease(),
            ("ATH", []) if self.in_call() => self.release(1),
            ("ATA", []) if self.floor() == Some(&Floor::Ringing { outgoing: false }) => {
                self.connect()
            }
            ("AT+CTXD" | "AT+CUTXC" | "ATH" | "ATA", _) => return Err(WRONG_STATE),
            _ => self.query(name)?,
        }
        Ok(())
    }

    fn query(&mut self, command: &str) -> Result<(), u32> {
        let state = &mut self.volatile;
        let (name, rows): (_, Vec<_>) = match command {
            "AT+CNUMF?" => ("CNUMF", vec![format!("6,{}", tsi(Radio::ISSI))]),
            "AT+CTGS?" => (
                "CTGS",
                state
                    .groups
                    .iter()
                    .take(1)
                    .map(|g| format!("1,{g}"))
                    .collect(),
            ),
            "AT+CTSP?" => {
                let row = |(one, two, profile): &_| format!("{profile},{one},{two}");
                ("CTSP", state.routes.iter().map(row).collect())
            }
            "AT+CREG?" => {
                // The gateway's start-up ends with this.
                self.starts += usize::from(std::mem::take(&mut state.starting));
                ("CREG", vec!["1,1,90109999".to_owned()])
            }
            _ => return Err(SYNTAX),
        };
        self.say(&format!("+{name}: {}", rows.join("\r\n")));
        Ok(())
    }

    fn send_message(&mut self, to: u32, hex: &str, length: u32) -> Option<()> {
        let data = Bits::from_hex(hex, length as usize)?;
        let body = match sds::read(self.volatile.message_service, data)? {
            Content::Status(status) => Body::Status(status),
            Content::Text { text, .. } => Body::Text(text?),
            Content::DeliveryReport { reference, .. } => Body::Receipt(reference),
            Content::Location(_) => return None,
        };
        keep(&mut self.messages, Message { to, body });
        self.say("+CMGS: 0,4");
        Some(())
    }

    pub fn deliver(&mut self, service: u8, from: u32, to: u32, data: Bits) {
        let routed = match service {
            service::STATUS => self.routes(2, 20),
            _ => data
                .clone()
                .take(8)
                .is_some_and(|protocol| self.routes(3, protocol)),
        };
        if routed {
            self.say(&format!(
                "+CTSDSR: {service},{from},0,{to},0,{}",
                data.len()
            ));
            self.said += &format!("{}\r\n", data.into_hex());
        }
    }

    fn routes(&self, one: u32, two: u32) -> bool {
        let routes = &self.volatile.routes;
        routes.contains(&(one, two, 1)) || routes.contains(&(one, two, 2))
    }

    fn say(&mut self, line: &str) {
        self.said += &format!("\r\n{line}\r\n");
    }

    /// Reports on the call, if calls are routed to the port.
    fn signal(&mut self, name: &str, fields: &str) {
        if let Some(call) = self.call.as_ref().filter(|_| self.routes(0, 0)) {
            self.say(&format!("+{name}: {},{fields}", call.id));
        }
    }

    pub fn reboot(&mut self) {
        self.volatile = Volatile::default();
        self.release(0);
    }
}

/// The air side.
impl Donor {
    pub fn in_call(&self) -> bool {
        self.call.is_some()
    }

    fn is_call(&self, id: u32) -> bool {
        self.call.as_ref().is_some_and(|call| call.id == id)
    }

    fn floor(&self) -> Option<&Floor> {
        self.call.as_ref().map(|call| &call.floor)
    }

    pub fn is_keyed(&self) -> bool {
        matches!(self.floor(), Some(Floor::Gateway(_)))
    }

    pub fn is_talking(&self, radio: u32) -> bool {
        self.floor() == Some(&Floor::Field(radio))
    }

    pub fn listens_to(&self, group: u32) -> bool {
        self.volatile.groups.contains(&group)
    }

    pub fn ringing(&self) -> Option<u32> {
        let call = self.call.as_ref()?;
        (call.floor == Floor::Ringing { outgoing: true }).then_some(call.party)
    }

    pub fn private_call(&self) -> Option<(u32, u8)> {
        let call = self.call.as_ref().filter(|call| call.individual)?;
        (!matches!(call.floor, Floor::Ringing { .. })).then_some((call.party, call.priority))
    }

    fn begin_call(&mut self, party: u32, individual: bool, caller: u32, priority: u8) {
        self.release(9);
        self.calls += 1;
        self.call = Some(Call {
            id: self.calls % 50 + 1,
            party,
            individual,
            caller,
            priority,
            floor: Floor::Ringing {
                outgoing: caller == Radio::ISSI,
            },
            request: None,
        });
    }

    fn set_floor(&mut self, floor: Floor) {
        if let Some(call) = &mut self.call
            && let Floor::Gateway(ended) = std::mem::replace(&mut call.floor, floor)
        {
            keep(&mut self.transmissions, ended);
        }
    }

    fn free_floor(&mut self) {
        let since = Instant::now();
        self.set_floor(Floor::Free { since });
    }

    pub fn connect(&mut self) {
        let group = self.call.as_ref().is_some_and(|call| !call.individual);
        self.free_floor();
        self.signal("CTCC", &format!("1,1,0,0,{},1", u8::from(group)));
    }

    pub fn release(&mut self, cause: u32) {
        self.free_floor();
        self.signal("CTCR", &cause.to_string());
        self.call = None;
    }

    fn dial(&mut self, party: u32) -> Result<(), u32> {
        let &[_, _, _, hook, _, _, comms, _, no_floor, priority, _] = &*self.volatile.call_setup
        else {
            return Err(WRONG_STATE);
        };
        if self.in_call() {
            return Err(WRONG_STATE);
        }
        self.begin_call(party, comms == 0, Radio::ISSI, priority as u8);
        let status = if hook == 0 { 2 } else { 0 };
        self.signal("CTOCP", &format!("{status},0,{hook},1,0,{comms},1"));
        match self.grants {
            Grants::Denied => self.release(5),
            Grants::NormalOnly if priority == u32::from(EMERGENCY_PRIORITY) => self.release(6),
            _ if hook == 0 => {}
            _ => {
                self.connect();
                if no_floor == 0 {
                    self.demand(priority == u32::from(EMERGENCY_PRIORITY));
                }
            }
        }
        Ok(())
    }

    fn demand(&mut self, emergency: bool) {
        let delay = match self.grants {
            Grants::Denied => return self.signal("CTXG", "1,0,0"),
            Grants::NormalOnly if emergency => return self.signal("CTXG", "1,0,0"),
            Grants::After(delay) => delay,
            _ => Duration::ZERO,
        };
        let Some(call) = &mut self.call else {
            return;
        };
        let priority = if emergency {
            EMERGENCY_PRIORITY
        } else {
            call.priority
        };
        if let Floor::Gateway(transmission) = &mut call.floor {
            transmission.priority = priority;
            return;
        }
        call.request = Some((Instant::now() + delay, priority));
        if emergency {
            self.free_floor();
        }
        self.advance(Instant::now());
        if !self.is_keyed() {
            self.signal("CTXG", "2,0,0");
        }
    }

    fn cease(&mut self) {
        if let Some(call) = &mut self.call {
            call.request = None;
        }
        if self.is_keyed() {
            self.free_floor();
            self.signal("CDTXC", "0");
        }
    }

    /// Grants a request that is due, and ends a group call whose hang time is over.
    pub fn advance(&mut self, now: Instant) {
        let Some(call) = &mut self.call else {
            return;
        };
        let Floor::Free { since } = call.floor else {
            return;
        };
        if let Some((_, priority)) = call.request.take_if(|(due, _)| *due <= now) {
            call.floor = Floor::Gateway(Transmission {
                to: call.party,
                individual: call.individual,
                priority,
                samples: Vec::new(),
            });
            self.signal("CTXG", "0,0,0");
        } else if !call.individual && call.request.is_none() && since + HANG_TIME <= now {
            self.release(13);
        }
    }

    pub fn microphone(&mut self, samples: impl Iterator<Item = i16>) {
        if let Some(Floor::Gateway(transmission)) = self.call.as_mut().map(|call| &mut call.floor) {
            let room = MAX_SAMPLES - transmission.samples.len();
            transmission.samples.extend(samples.take(room));
        }
    }

    pub fn ring(&mut self, from: u32, manual_answer: bool, priority: u8) {
        self.begin_call(from, true, from, priority);
        self.announce(Radio::ISSI, manual_answer);
    }

    pub fn upgrade(&mut self) {
        if let Some(call) = self.call.as_mut().filter(|call| call.individual) {
            (call.caller, call.priority) = (call.party, EMERGENCY_PRIORITY);
            self.announce(Radio::ISSI, false);
        }
    }

    fn announce(&mut self, called: u32, manual_answer: bool) {
        let Some(call) = &self.call else {
            return;
        };
        let (hook, comms) = (u8::from(!manual_answer), u8::from(!call.individual));
        let (from, to, priority) = (tsi(call.caller), tsi(called), call.priority);
        self.signal(
            "CTICN",
            &format!("0,0,5,{from},{hook},1,0,{comms},1,5,{to},{priority}"),
        );
        if !manual_answer {
            self.connect();
        }
    }

    /// `None` while the field radio has to wait.
    pub fn key_on_group(&mut self, from: u32, group: u32, priority: u8) -> Option<()> {
        let free = |call: &Call| !call.individual && matches!(call.floor, Floor::Free { .. });
        if priority < PRE_EMPTIVE && !self.call.as_ref().is_none_or(free) {
            return None;
        }
        let joins = |call: &Call| {
            let declared = priority == 0 || (call.caller, call.priority) == (from, priority);
            !call.individual && call.party == group && declared
        };
        if !self.call.as_ref().is_some_and(joins) {
            self.begin_call(group, false, from, priority);
            self.announce(group, false);
        }
        self.key(from);
        Some(())
    }

    pub fn key_privately(&mut self) -> Option<u32> {
        let (radio, _) = self.private_call().filter(|_| !self.is_keyed())?;
        self.key(radio);
        Some(radio)
    }

    fn key(&mut self, radio: u32) {
        let name = if self.is_keyed() { "CTXI" } else { "CTXG" };
        self.set_floor(Floor::Field(radio));
        self.signal(name, &format!("3,0,0,3,{}", tsi(radio)));
    }

    pub fn unkey(&mut self, radio: u32) {
        if self.is_talking(radio) {
            self.free_floor();
            self.signal("CDTXC", "0");
        }
    }
}
