//! Tests against outside tools and other implementations' messages. Run them with `--ignored`.

mod bodies;
mod floor_messages;
mod sip_syntax;
