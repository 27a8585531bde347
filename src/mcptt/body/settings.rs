//! The poc-settings body (RFC 4354), by which a client says how it answers (TS 24.379 7.2.3).

use super::xml;

/// A client that answers by itself, as radios that are always listening do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PocSettings {
    pub client_id: String,
}

impl PocSettings {
    pub const CONTENT_TYPE: &str = "application/poc-settings+xml";

    pub fn to_bytes(&self) -> Vec<u8> {
        format!(
            "{}<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\"><entity id=\"{}\">\
             <am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>",
            xml::DECLARATION,
            xml::escape(&self.client_id),
        )
        .into_bytes()
    }
}
