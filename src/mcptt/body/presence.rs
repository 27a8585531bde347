//! Affiliation as PIDF (RFC 3863, TS 24.379 9.3.1).
//!
//! | Form | `entity` | Tuple `id` | An affiliation names |
//! |---|---|---|---|
//! | Per group, between servers | the group | a user | a client |
//! | Per user, from a client | the user | a client | a group |

use super::BodyError;
use super::xml::{self, Element, escape};
use crate::ids::McpttId;

/// Declared as the default on each element, because some servers overlook a prefixed one.
const EXTENSION: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";

/// A PIDF document in either form.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Presence {
    pub entity: McpttId,
    pub tuples: Vec<Tuple>,
    /// Ties a NOTIFY to the PUBLISH that caused it.
    pub p_id: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Tuple {
    pub id: String,
    pub affiliations: Vec<Affiliation>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Affiliation {
    pub group: Option<McpttId>,
    pub client: Option<String>,
    /// Absent in a PUBLISH and in the per-group form, where being listed is being affiliated.
    pub status: Option<AffiliationStatus>,
    /// An `xs:dateTime`.
    pub expires: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AffiliationStatus {
    Affiliating,
    Affiliated,
    Deaffiliating,
}

impl AffiliationStatus {
    /// A word that is not in the schema, such as `deaffiliated`, confirms nothing.
    fn parse(text: &str) -> Self {
        let mut known = [Self::Affiliating, Self::Affiliated].into_iter();
        let status = known.find(|status| text.eq_ignore_ascii_case(status.name()));
        status.unwrap_or(Self::Deaffiliating)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Affiliating => "affiliating",
            Self::Affiliated => "affiliated",
            Self::Deaffiliating => "deaffiliating",
        }
    }
}

impl Presence {
    pub const CONTENT_TYPE: &str = "application/pidf+xml";
    pub const CONTENT_TYPES: &[&str] = &[Self::CONTENT_TYPE];

    /// One user's clients in a group. With none, the user is not affiliated.
    pub fn per_group(
        group: &McpttId,
        user: &McpttId,
        clients: impl IntoIterator<Item = String>,
    ) -> Self {
        let affiliations = clients.into_iter().map(|client| Affiliation {
            client: Some(client),
            ..Affiliation::default()
        });
        Self::with_tuple(group, user.as_str(), affiliations.collect())
    }

    /// All the groups of one client of a user.
    pub fn per_user(
        user: &McpttId,
        client: &str,
        groups: impl IntoIterator<Item = McpttId>,
    ) -> Self {
        let affiliations = groups.into_iter().map(|group| Affiliation {
            group: Some(group),
            ..Affiliation::default()
        });
        Self::with_tuple(user, client, affiliations.collect())
    }

    fn with_tuple(entity: &McpttId, id: &str, affiliations: Vec<Affiliation>) -> Self {
        let id = id.to_owned();
        Self {
            entity: entity.clone(),
            tuples: vec![Tuple { id, affiliations }],
            p_id: None,
        }
    }

    /// What the document says about a user in a group, whichever form it has.
    pub fn affiliations(
        &self,
        user: &McpttId,
        group: &McpttId,
    ) -> impl Iterator<Item = &Affiliation> {
        self.tuples.iter().flat_map(move |tuple| {
            let names_user = xml::identity("id", &tuple.id).is_ok_and(|id| id == *user);
            let about_user = names_user || self.entity == *user;
            let affiliations = tuple.affiliations.iter();
            affiliations.filter(move |entry| {
                about_user && entry.group.as_ref().unwrap_or(&self.entity) == group
            })
        })
    }

    pub fn is_affiliated(&self, user: &McpttId, group: &McpttId) -> bool {
        self.affiliations(user, group)
            .any(|entry| matches!(entry.status, None | Some(AffiliationStatus::Affiliated)))
    }

    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        let root = Element::parse(body, "presence")?;
        let entity = root.attribute("entity").unwrap_or_default();
        let tuples = root.all("tuple").into_iter().map(|tuple| {
            let affiliations = tuple.all("affiliation").into_iter();
            Tuple {
                id: tuple.attribute("id").unwrap_or_default().to_owned(),
                affiliations: affiliations.filter_map(Affiliation::read).collect(),
            }
        });
        Ok(Self {
            // RFC 3863 4.1.1 has a `pres:` URI here.
            entity: xml::identity("entity", entity.trim_start_matches("pres:"))?,
            tuples: tuples.collect(),
            p_id: root.value_of("p-id").map(str::to_owned),
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut text = format!(
            "{}<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"{}\">",
            xml::DECLARATION,
            escape(self.entity.as_str()),
        );
        for tuple in &self.tuples {
            text += &format!("<tuple id=\"{}\"><status>", escape(&tuple.id));
            text.extend(tuple.affiliations.iter().map(Affiliation::to_xml));
            text += "</status></tuple>";
        }
        if let Some(p_id) = &self.p_id {
            text += &format!("<p-id xmlns=\"{EXTENSION}\">{}</p-id>", escape(p_id));
        }
        (text + "</presence>").into_bytes()
    }
}

impl Affiliation {
    /// `None` if the group is no MCPTT ID: it is none of ours, and must not hide those that are.
    fn read(element: &Element) -> Option<Self> {
        let group = element.attribute("group");
        let group = group.map(|text| xml::identity("group", text));
        Some(Self {
            group: group.transpose().ok()?,
            client: element.attribute("client").map(str::to_owned),
            status: element.attribute("status").map(AffiliationStatus::parse),
            expires: element.attribute("expires").map(str::to_owned),
        })
    }

    fn to_xml(&self) -> String {
        let attributes = [
            ("group", self.group.as_ref().map(McpttId::as_str)),
            ("client", self.client.as_deref()),
            ("status", self.status.map(AffiliationStatus::name)),
            ("expires", self.expires.as_deref()),
        ];
        let attributes: String = attributes
            .into_iter()
            .filter_map(|(name, value)| Some(format!(" {name}=\"{}\"", escape(value?))))
            .collect();
        format!("<affiliation xmlns=\"{EXTENSION}\"{attributes}/>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(name: &str) -> McpttId {
        McpttId::parse(&format!("sip:{name}@x.org")).unwrap()
    }

    #[test]
    fn both_forms_answer_the_same_question() {
        let (ana, fire) = (id("ana"), id("fire"));
        for mut presence in [
            Presence::per_group(&fire, &ana, ["c\"1".to_owned()]),
            Presence::per_user(&ana, "c1", [id("rescue"), fire.clone()]),
        ] {
            presence.p_id = Some("<1>".into());
            assert_eq!(Presence::parse(&presence.to_bytes()).unwrap(), presence);
            assert!(presence.is_affiliated(&ana, &fire));
            assert!(!presence.is_affiliated(&id("bo"), &fire));
            assert!(!presence.is_affiliated(&ana, &id("police")));
        }
        assert!(!Presence::per_group(&fire, &ana, []).is_affiliated(&ana, &fire));
    }

    #[test]
    fn only_a_finished_affiliation_counts() {
        for (status, expected) in [
            ("Affiliated", true),
            ("affiliating", false),
            ("deaffiliating", false),
            ("deaffiliated", false),
        ] {
            let text = format!(
                "<presence entity='pres:ana@x.org'><tuple id='c'><status><affiliation group='?'/>
                 <affiliation group='sip:fire@x.org' status='{status}'/></status></tuple></presence>"
            );
            let presence = Presence::parse(text.as_bytes()).unwrap();
            assert_eq!(presence.is_affiliated(&id("ana"), &id("fire")), expected);
        }
    }
}
