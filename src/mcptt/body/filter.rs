//! The simple-filter body (RFC 4661, TS 24.379 9.3.2) that narrows a subscription to one user.

use super::xml;
use crate::ids::McpttId;

/// Selects one user's tuple from a group's PIDF. It is never read: mcptt-info names the user too.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Filter {
    pub user: McpttId,
}

impl Filter {
    pub const CONTENT_TYPE: &str = "application/simple-filter+xml";

    pub fn to_bytes(&self) -> Vec<u8> {
        // An MCPTT ID holds no double quote, so it cannot end the XPath literal.
        format!(
            "{}<filter-set xmlns=\"urn:ietf:params:xml:ns:simple-filter\"><ns-bindings>\
             <ns-binding prefix=\"pidf\" urn=\"urn:ietf:params:xml:ns:pidf\"/>\
             <ns-binding prefix=\"mcpttPI10\" urn=\"urn:3gpp:ns:mcpttPresInfo:1.0\"/>\
             </ns-bindings><filter id=\"user\"><what>\
             <include>//pidf:presence/pidf:tuple[@id=\"{}\"]</include>\
             </what></filter></filter-set>",
            xml::DECLARATION,
            xml::escape(self.user.as_str()),
        )
        .into_bytes()
    }
}
