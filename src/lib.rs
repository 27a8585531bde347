//! A gateway between land mobile radio and 3GPP MCPTT.

pub use lmr_iwf_adapter as adapter;

pub use cli::main;

// Internal: public only so that the tests and benchmarks can reach it. Any release may change it.
#[doc(hidden)]
pub mod bridge;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod cluster;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod events;
#[doc(hidden)]
pub mod gateway;
#[doc(hidden)]
pub mod ids;
#[doc(hidden)]
pub mod kinds;
#[doc(hidden)]
pub mod mcptt;
#[doc(hidden)]
pub mod media;
#[doc(hidden)]
pub mod outbox;
#[doc(hidden)]
pub mod records;
#[doc(hidden)]
pub mod runtime;
#[doc(hidden)]
pub mod sim;
#[doc(hidden)]
pub mod sip;
#[doc(hidden)]
pub mod status;
#[doc(hidden)]
pub mod store;
#[doc(hidden)]
pub mod timers;
#[doc(hidden)]
pub mod web;
