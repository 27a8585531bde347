//! SIP as RFC 3261 has it. Nothing here knows of MCPTT.

mod address;

pub use address::{Address, AddressError, Transport};
