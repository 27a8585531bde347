//! MCPTT.

pub mod body;
pub mod floor;
