//! The measurements. Each starts the programs afresh, and fails if the work was not done.

pub mod alerts;
pub mod calls;
pub mod key_up;
pub mod messages;
pub mod speech;
