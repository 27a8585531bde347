//! The radio's error numbers and disconnect causes, in words.

use std::fmt;

/// Why a command did not succeed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// `+CME ERROR`.
    Code(u32),
    /// `ERROR`.
    Unexplained,
    /// No answer in time.
    Silence,
}

impl Refusal {
    pub const WRONG_STATE: Self = Self::Code(3);
    pub const ALREADY_ROUTED: Self = Self::Code(38);

    /// Whether the same command may well succeed in a moment.
    pub fn is_busy(self) -> bool {
        matches!(self, Self::WRONG_STATE | Self::Code(42))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = match self {
            Self::Code(code) => code,
            Self::Unexplained => return f.write_str("the radio refused"),
            Self::Silence => return f.write_str("the radio did not answer"),
        };
        let words = match code {
            0 => "the radio could not send it",
            3 => "not allowed in the radio's present state",
            4 => "the radio does not support it",
            5 | 10..=18 => "the radio's PIN or SIM needs attention",
            30 => "no network service",
            31 => "the network did not answer",
            32 | 36 | 37 => "the radio could not read the message",
            33..=35 | 44 => "the radio did not understand it",
            39 => "the radio's routing table is full",
            40 => "not possible in direct mode",
            41 => "transmit inhibit is on",
            42 => "the radio is busy signalling",
            43 => "not possible in trunked mode",
            _ => "the radio refused",
        };
        write!(f, "{words} (error {code})")
    }
}

/// Why a call was released.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cause(pub u32);

impl Cause {
    pub const USER: Self = Self(1);
    pub const REJECTED: Self = Self(11);

    /// The called party or the channel was taken.
    pub fn is_busy(self) -> bool {
        matches!(self.0, 2 | 5 | 9 | 38 | 39)
    }

    /// The network does not give this radio this kind of call.
    pub fn is_forbidden(self) -> bool {
        matches!(self.0, 6 | 8)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = match self.0 {
            1 => "a user cleared it",
            2 => "the called party is busy",
            3 => "the called party is unreachable",
            5 => "the network is congested",
            6 => "it is not allowed",
            8 => "the network has no such service",
            9 => "it was pre-empted",
            11 => "the called party rejected it",
            13 => "a timer ran out",
            14 => "the network cleared it",
            16 => "the network does not know the identity",
            20 => "encryption is required",
            38 | 39 => "the channel was taken",
            _ => "it was released",
        };
        write!(f, "{words} (cause {})", self.0)
    }
}
