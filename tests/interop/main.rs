//! Tests against outside tools and other implementations' messages. Run them with `--ignored`.

mod amr_wb;
mod bodies;
mod conventional;
mod floor_messages;
mod kamailio_between;
mod sip_syntax;
mod sipp_as_members;
mod sipp_as_server;
mod sipp_private_calls;

mod kamailio;
mod peer;
mod radios;
#[path = "../support/mod.rs"]
mod support;
