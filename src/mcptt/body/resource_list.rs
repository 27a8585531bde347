//! The resource-lists body (RFC 4826, RFC 5366), which names the callee of a private call.

use super::BodyError;
use super::xml::{self, Element};
use crate::ids::McpttId;

/// The entries of every list in the body.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ResourceList {
    pub entries: Vec<McpttId>,
}

impl ResourceList {
    pub const CONTENT_TYPE: &str = "application/resource-lists+xml";
    pub const CONTENT_TYPES: &[&str] = &[Self::CONTENT_TYPE, "application/resource-lists"];

    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        let root = Element::parse(body, "resource-lists")?;
        let uri = |entry: &Element| xml::identity("uri", entry.attribute("uri").unwrap_or(""));
        let entries: Result<_, _> = root.all("entry").into_iter().map(uri).collect();
        Ok(Self { entries: entries? })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let entry = |id: &McpttId| format!("<entry uri=\"{}\"/>", xml::escape(id.as_str()));
        format!(
            "{}<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\">\
             <list>{}</list></resource-lists>",
            xml::DECLARATION,
            self.entries.iter().map(entry).collect::<String>(),
        )
        .into_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_keep_their_order() {
        let entries = ["sip:b&c@x.org", "tel:+1555"].map(|id| McpttId::parse(id).unwrap());
        let list = ResourceList {
            entries: entries.into(),
        };
        assert_eq!(ResourceList::parse(&list.to_bytes()), Ok(list));
    }
}
