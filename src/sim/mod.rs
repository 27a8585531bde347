//! The MCPTT side of the demo and the tests, and something to say. Nothing here knows of the bridge.

pub mod server;
pub mod speech;
