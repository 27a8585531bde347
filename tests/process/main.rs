//! The real binary, run as an operator would.

mod check;
