//! The simple-filter body (RFC 4661, TS 24.379 9.3.2) that narrows a subscription to one user.

use super::BodyError;
use super::xml::{self, Element};
use crate::ids::McpttId;

/// Selects one user's tuple from a group's PIDF.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Filter {
    pub user: McpttId,
}

impl Filter {
    pub const CONTENT_TYPE: &str = "application/simple-filter+xml";
    pub const CONTENT_TYPES: &[&str] = &[Self::CONTENT_TYPE];

    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        let root = Element::parse(body, "filter-set")?;
        let mut paths = root.all("include").into_iter().filter_map(Element::value);
        let user = paths.find_map(selected_id).unwrap_or_default();
        let user = xml::identity("the tuple id in <include>", user)?;
        Ok(Self { user })
    }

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

/// The literal in an XPath like `tuple[@id="sip:ana@example.org"]`.
fn selected_id(path: &str) -> Option<&str> {
    let (_, rest) = path.split_once("@id")?;
    let mut rest = rest.trim_start().strip_prefix('=')?.trim_start().chars();
    let quote = rest.next().filter(|quote| matches!(quote, '"' | '\''))?;
    Some(rest.as_str().split_once(quote)?.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_user_is_found_in_either_kind_of_quotes() {
        let user = McpttId::parse("sip:o'neil@x.org").unwrap();
        let filter = Filter { user };
        assert_eq!(Filter::parse(&filter.to_bytes()), Ok(filter));
        let text = b"<filter-set><include>//tuple[@id = 'sip:a@x.org']</include></filter-set>";
        assert_eq!(Filter::parse(text).unwrap().user.as_str(), "sip:a@x.org");
        assert!(Filter::parse(b"<filter-set/>").is_err());
    }
}
