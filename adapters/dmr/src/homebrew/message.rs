//! The datagrams of a link. Nearly all are a command in ASCII, a peer ID, and perhaps more.

use super::Dmrd;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    Login(u32),
    /// The digest of the salt and the password.
    Key(u32, [u8; 32]),
    Configuration(u32, Vec<u8>),
    Options(u32, Vec<u8>),
    Ping(u32),
    PeerClosing(u32),
    /// The salt in answer to `Login`, and otherwise the peer ID.
    Ack(u32),
    Nak(u32),
    Pong(u32),
    MasterClosing(u32),
    Data(u32, Dmrd),
    /// What MMDVMHost sends in place of a login.
    HostHello,
}

impl Message {
    /// `None` for aliases, positions, beacons and whatever else is of no use here.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        if let Some(rest) = datagram.strip_prefix(b"DMRD") {
            return Dmrd::parse(rest).map(|(peer, dmrd)| Self::Data(peer, dmrd));
        }
        let after = |command: &str| {
            let (id, rest) = datagram
                .strip_prefix(command.as_bytes())?
                .split_first_chunk()?;
            Some((u32::from_be_bytes(*id), rest))
        };
        // The length tells this from the configuration of a peer whose ID starts with an `L`.
        if let Some((id, [])) = after("RPTCL") {
            return Some(Self::PeerClosing(id));
        }
        let bare = |command, message: fn(u32) -> Self| after(command).map(|(id, _)| message(id));
        bare("RPTL", Self::Login)
            .or_else(|| {
                after("RPTK").and_then(|(id, key)| Some(Self::Key(id, *key.first_chunk()?)))
            })
            .or_else(|| after("RPTC").map(|(id, rest)| Self::Configuration(id, rest.to_vec())))
            .or_else(|| after("RPTO").map(|(id, rest)| Self::Options(id, rest.to_vec())))
            .or_else(|| bare("RPTPING", Self::Ping))
            .or_else(|| bare("RPTACK", Self::Ack))
            .or_else(|| bare("MSTNAK", Self::Nak))
            .or_else(|| bare("MSTPONG", Self::Pong))
            .or_else(|| bare("MSTCL", Self::MasterClosing))
            .or_else(|| bare("DMRC", |_| Self::HostHello))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let (command, id, rest): (_, _, &[u8]) = match self {
            Self::Login(id) => ("RPTL", id, &[]),
            Self::Key(id, digest) => ("RPTK", id, digest),
            Self::Configuration(id, text) => ("RPTC", id, text),
            Self::Options(id, text) => ("RPTO", id, text),
            Self::Ping(id) => ("RPTPING", id, &[]),
            Self::PeerClosing(id) => ("RPTCL", id, &[]),
            Self::Ack(id) => ("RPTACK", id, &[]),
            Self::Nak(id) => ("MSTNAK", id, &[]),
            Self::Pong(id) => ("MSTPONG", id, &[]),
            Self::MasterClosing(id) => ("MSTCL", id, &[]),
            Self::HostHello => ("DMRC", &0, &[]),
            Self::Data(peer, dmrd) => return dmrd.to_bytes(*peer),
        };
        [command.as_bytes(), &id.to_be_bytes(), rest].concat()
    }
}
