//! The bodies of MCPTT requests and responses: written strictly, read generously.

mod filter;
mod info;
mod location;
mod presence;
mod resource_list;
mod sdp;
mod settings;
mod xml;

pub use filter::Filter;
pub use info::{Booleans, Info, SessionType};
pub use location::Location;
pub use presence::{Affiliation, AffiliationStatus, Presence, Tuple};
pub use resource_list::ResourceList;
pub use sdp::{Description, Direction, Floor, FloorOptions, MediaLine, Origin};
pub use settings::PocSettings;

/// Why a body cannot be used. Text from the body is shortened and quoted, so it is safe to log.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    /// Answered with 403 and warning 140.
    #[error("the XML is encrypted, which the gateway does not support")]
    Encrypted,
    #[error("the XML is malformed: {0:?}")]
    Xml(String),
    #[error("the XML's root is {found:?}, not <{expected}>")]
    WrongRoot {
        expected: &'static str,
        found: String,
    },
    #[error("{name} cannot be {value:?}")]
    Value { name: &'static str, value: String },
    #[error("the SDP is malformed: {0:?}")]
    Sdp(String),
    #[error("the SDP has no audio stream in use")]
    NoAudio,
    #[error("the SDP has no AMR-WB, or only with crc, robust-sorting or interleaving")]
    NoAmrWb,
    #[error("the SDP has speech only over SRTP, which the gateway does not support")]
    SrtpOnly,
}

impl BodyError {
    fn value(name: &'static str, value: &str) -> Self {
        let value = excerpt(value);
        Self::Value { name, value }
    }
}

fn excerpt(text: impl ToString) -> String {
    text.to_string().chars().take(120).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adapter::Position;
    use crate::ids::McpttId;

    #[test]
    fn damaged_bodies_cause_no_panic() {
        let user = McpttId::parse("sip:a@x.org").unwrap();
        let address = "192.0.2.1:4000".parse().unwrap();
        let info = Info {
            calling_user: Some(user.clone()),
            alert: Some(true),
            organisation: Some("Feuerwehr Köln & Bonn".into()),
            ..Info::default()
        };
        let floor = Floor {
            address,
            options: FloorOptions::parse("mc_priority=5;mc_ssrc=7"),
        };
        let bodies = [
            info.to_bytes(),
            Location::emergency(Position::new(1.0, 2.0).unwrap()).to_bytes(),
            Presence::per_user(&user, "c", [user.clone()]).to_bytes(),
            Filter { user }.to_bytes(),
            Description::offer(address, Some(floor)).to_bytes(Origin::default()),
        ];
        let mut rng = fastrand::Rng::with_seed(1);
        let mut read = 0;
        for _ in 0..5000 {
            let mut body = rng.choice(&bodies).unwrap().clone();
            for _ in 0..rng.usize(1..4) {
                let at = rng.usize(..body.len());
                match rng.u8(..3) {
                    0 => body[at] = rng.u8(..),
                    1 => body.insert(at, *rng.choice(b"<>&;\"'/=: \n9").unwrap()),
                    _ => drop(body.remove(at)),
                }
            }
            let results = [
                Info::parse(&body).is_ok(),
                Location::parse(&body).is_ok(),
                Presence::parse(&body).is_ok(),
                ResourceList::parse(&body).is_ok(),
                Description::parse(&body).is_ok(),
            ];
            read += usize::from(results.contains(&true));
        }
        assert!((500..4500).contains(&read), "{read} were still readable");
    }
}
