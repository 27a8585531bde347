//! Tests against outside tools and other implementations' messages. Run them with `--ignored`.

mod amr_wb;
mod bodies;
mod capture;
mod conventional;
mod floor_messages;
mod kamailio_between;
mod sip_syntax;
mod sipp_as_members;
mod sipp_as_server;
mod sipp_private_calls;
mod status_page;

mod browser;
mod kamailio;
mod peer;
mod radios;
#[allow(dead_code, reason = "the tests of the process use the rest")]
#[path = "../process/site.rs"]
mod site;
#[path = "../support/mod.rs"]
mod support;
