//! Tests against outside tools and other implementations' messages. Run them with `--ignored`.

mod amr_wb;
mod bodies;
mod floor_messages;
mod sip_syntax;
