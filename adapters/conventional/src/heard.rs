//! What a data port says of another radio.

use lmr_iwf_adapter::{Position, RadioId};

/// One message from a Tait or Kenwood radio about the radio that it hears.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Heard {
    pub radio: Option<RadioId>,
    pub talk: Option<Edge>,
    pub emergency: bool,
    pub status: Option<u16>,
    pub position: Option<Position>,
}

/// The end of an over at which its talker is named.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Edge {
    Leading,
    Trailing,
}
