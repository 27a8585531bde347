//! The real binary, run as an operator would.

#[path = "../support/mod.rs"]
mod support;

mod check;
