//! The configuration: read from a file and the environment, checked, and resolved.

mod model;
mod rights;

pub use model::*;
pub use rights::{IdPattern, Rights, Who};
