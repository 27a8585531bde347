//! The commands that the gateway sends. `ATZ` is not among them: it can reboot the radio.

use std::fmt;

use super::{Bits, CallId, Refusal};

/// A command. Only numbers go into one, so no text from outside can become another.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    Attention,
    EchoOff,
    SetMode(u8),
    Route(Route),
    ReadRoutes,
    ReadIdentities,
    /// Selects the first and scans the others.
    SetGroups(Vec<u32>),
    ReadGroups,
    ReadRegistration,
    DefineCall(CallSetup),
    Dial(u32),
    Answer,
    HangUp,
    /// With a demand priority: 1 high, 2 pre-emptive, 3 emergency.
    Demand(CallId, u8),
    Cease(CallId),
    /// With the AI service of the next `Send`.
    DefineMessage(u8),
    Send(u32, Bits),
}

/// A service profile (`+CTSP`): who gets which signalling.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// 1 the gateway only, 2 the radio too.
    profile: u8,
    layers: (u8, u8),
}

impl Route {
    pub const CALLS: Self = Self::new(2, 0, 0);
    pub const GROUPS: Self = Self::new(1, 1, 11);
    pub const STATUSES: Self = Self::new(2, 2, 20);
    /// For radios that will not share statuses with their own display.
    pub const STATUSES_UNSHARED: Self = Self::new(1, 2, 20);

    const fn new(profile: u8, layer_1: u8, layer_2: u8) -> Self {
        Self {
            profile,
            layers: (layer_1, layer_2),
        }
    }

    /// Short data with this protocol identifier.
    pub const fn protocol(identifier: u8) -> Self {
        Self::new(1, 3, identifier)
    }
}

/// A simplex, clear speech call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CallSetup {
    /// A group call also asks for the floor.
    pub group: bool,
    pub manual_answer: bool,
    pub priority: u8,
}

impl Request {
    /// What went wrong, for a technician.
    pub fn failure(&self, refusal: Refusal) -> String {
        let text = self.to_string();
        let command = text.split('\r').next().unwrap_or_default();
        format!("cannot {} ({command}): {refusal}", self.purpose())
    }

    fn purpose(&self) -> &'static str {
        match self {
            Self::Attention => "reach the radio",
            Self::EchoOff => "turn echo off",
            Self::SetMode(_) => "set trunked or direct mode",
            Self::Route(route) => match route.layers {
                (0, _) => "have calls reported",
                (1, _) => "have group changes reported",
                (2, _) => "have statuses and emergency alarms reported",
                (_, super::sds::LIP) => "have positions reported",
                _ => "have text messages reported",
            },
            Self::ReadRoutes => "check what the radio reports",
            Self::ReadIdentities => "read the radio's ISSI",
            Self::SetGroups(groups) if groups.len() > 1 => "scan the other talkgroups",
            Self::SetGroups(_) => "select the talkgroup",
            Self::ReadGroups => "read the selected talkgroup",
            Self::ReadRegistration => "read the network state",
            Self::DefineCall(_) | Self::Dial(_) => "set up a call",
            Self::Answer => "answer the call",
            Self::HangUp => "leave the call",
            Self::Demand(..) => "ask to transmit",
            Self::Cease(_) => "stop transmitting",
            Self::DefineMessage(_) | Self::Send(..) => "send a message",
        }
    }
}

/// The bytes on the line.
impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let command = match self {
            Self::Attention => String::new(),
            Self::EchoOff => "E0".into(),
            Self::SetMode(mode) => format!("+CTOM={mode}"),
            Self::Route(Route { profile, layers }) => {
                format!("+CTSP={profile},{},{}", layers.0, layers.1)
            }
            Self::ReadRoutes => "+CTSP?".into(),
            Self::ReadIdentities => "+CNUMF?".into(),
            Self::SetGroups(groups) => {
                let typed = |(n, group)| format!("{},{group}", if n == 0 { 1 } else { 2 });
                let groups: Vec<_> = groups.iter().enumerate().map(typed).collect();
                format!("+CTGS={}", groups.join(","))
            }
            Self::ReadGroups => "+CTGS?".into(),
            Self::ReadRegistration => "+CREG?".into(),
            Self::DefineCall(setup) => format!(
                "+CTSDC=0,0,0,{hook},1,0,{comms},1,{no_floor},{priority},0",
                hook = u8::from(!setup.manual_answer),
                comms = u8::from(setup.group),
                no_floor = u8::from(!setup.group),
                priority = setup.priority,
            ),
            Self::Dial(ssi) => format!("D{ssi}"),
            Self::Answer => "A".into(),
            Self::HangUp => "H".into(),
            Self::Demand(call, priority) => format!("+CTXD={call},{priority}"),
            Self::Cease(call) => format!("+CUTXC={call}"),
            Self::DefineMessage(service) => format!("+CTSDS={service},0"),
            Self::Send(to, data) => {
                let hex = data.clone().into_hex();
                return write!(f, "AT+CMGS={to},{}\r\n{hex}\x1A", data.len());
            }
        };
        write!(f, "AT{command}\r")
    }
}
