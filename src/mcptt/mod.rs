//! MCPTT.
