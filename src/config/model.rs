//! The configuration once every default is filled in and every reference resolved.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::{Index, RangeInclusive};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use lmr_iwf_adapter::{Adapter, Capabilities, RadioId, Talkgroup};

use super::{Account, Addresses, IdPattern, Rights, Roster, Who};
use crate::ids::{ChannelId, GroupId, McpttId, ServerId};
use crate::mcptt::body::Booleans;
use crate::sip::{Address, Identity, Trust};

#[derive(Clone)]
pub struct Config {
    pub gateway: Gateway,
    pub sip: Sip,
    pub media: Media,
    pub http: Option<super::Http>,
    pub records: Option<super::Records>,
    pub cluster: Option<super::Cluster>,
    pub servers: Vec<Server>,
    pub accounts: Vec<Account>,
    pub channels: Vec<Channel>,
    pub talkgroups: Vec<Group>,
    pub private_calls: PrivateCalls,
    pub roster: Arc<Roster>,
    /// A warning about the file's encoding.
    pub(super) encoding_doubt: Option<String>,
    pub(super) fixed: super::reload::Fixed,
    pub(super) index: std::sync::OnceLock<super::lookup::Index>,
}

#[derive(Debug, Clone)]
pub struct Gateway {
    pub id: McpttId,
    /// Default: `state`.
    pub state_dir: PathBuf,
    /// The file of [`Config::roster`].
    pub roster: Option<PathBuf>,
    /// Sent as `mc-org` with a radio's alert.
    pub organisation: Option<String>,
}

/// How a radio's ID becomes an MCPTT ID: `sip:{id}@iwf.example.org`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct IdTemplate {
    pub before: String,
    pub after: String,
}

impl IdTemplate {
    pub fn user(&self, radio: &RadioId) -> Option<McpttId> {
        McpttId::parse(&format!("{}{radio}{}", self.before, self.after))
    }

    pub fn radio(&self, user: &McpttId) -> Option<RadioId> {
        let rest = user.as_str().strip_prefix(&self.before)?;
        RadioId::new(rest.strip_suffix(&self.after)?)
    }

    pub fn domain(&self) -> Option<&str> {
        self.after.split_once('@').map(|(_, domain)| domain)
    }
}

#[derive(Debug, Clone)]
pub struct Sip {
    pub listen: Vec<Address>,
    /// Our certificate and key for TLS.
    pub identity: Option<Identity>,
    /// Default: 40, the class CS5 that RFC 4594 gives signalling.
    pub dscp: u8,
    pub participating_psi: String,
    pub controlling_psi: String,
    /// Default: 1800 s.
    pub session_expires: Duration,
    pub resource_priority: ResourcePriority,
    /// New requests a second, past which all but emergencies are refused. Default: 10,000.
    pub max_requests: u32,
}

/// Values of the Resource-Priority header (RFC 8101).
#[derive(Debug, Clone)]
pub struct ResourcePriority {
    /// Default: `mcpttp.0`.
    pub normal: String,
    /// Default: `mcpttp.10`.
    pub imminent_peril: String,
    /// Default: `mcpttp.15`.
    pub emergency: String,
}

#[derive(Debug, Clone)]
pub struct Media {
    /// What SDP gives in place of `address`, behind NAT.
    pub advertise: Option<IpAddr>,
    /// Default: 46, expedited forwarding.
    pub dscp: u8,
    pub address: IpAddr,
    /// A call leg takes four. `None`, written `"any"`, lets the system choose. Default: 40000-40999.
    pub ports: Option<RangeInclusive<u16>>,
    /// The AMR-WB mode sent, 0 to 8. Default: 2, which is 12.65 kbit/s.
    pub amr_mode: u8,
    /// How long a missing RTP packet is waited for. Default: 60 ms.
    pub jitter: Duration,
}

#[derive(Debug, Clone)]
pub struct Server {
    pub name: String,
    pub address: Addresses,
    /// Present if its addresses are `tls://`.
    pub trust: Option<Trust>,
    /// Whether `address` is a proxy, to be named in a Route header. Default: false.
    pub outbound_proxy: bool,
    /// Where it reaches us through NAT. Port 0 stands for the port that we listen on.
    pub advertised_address: Option<SocketAddr>,
    /// Lower case.
    pub domain: String,
    pub controlling_psi: String,
    pub participating_psi: String,
    /// Whether we are its client, with accounts, rather than its peer. Default: false.
    pub client: bool,
    /// How indications are written for it. Default: wrapped.
    pub booleans: Booleans,
    pub affiliation: Affiliation,
    /// Sent as `mc-org` with its users' alerts on groups homed here.
    pub organisation: Option<String>,
    /// Whether a Floor Request names the radio. Default: true.
    pub floor_user_id: bool,
    /// Whether the server follows an accepted alert with a receipt, which the radio's
    /// acknowledgement then waits for. Default: true.
    pub alert_receipts: bool,
    /// How often a silent server is sent OPTIONS; written 0 for never. Default: 10 s.
    pub probe_interval: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Affiliation {
    Gateway,
    PerRadio,
}

#[derive(Clone)]
pub struct Channel {
    pub name: String,
    pub kind: &'static str,
    pub adapter: Arc<dyn Adapter>,
    pub capabilities: Capabilities,
    /// Default: the gateway's.
    pub radio_id: IdTemplate,
    /// Gain on speech from the radio. Default: 0.
    pub rx_gain_db: f32,
    /// Gain on speech to the radio. Default: 0.
    pub tx_gain_db: f32,
    /// The longest transmission. Default: 180 s.
    pub transmit_limit: Duration,
    /// The longest over before the carrier counts as stuck. Default: 180 s.
    pub receive_limit: Duration,
    /// Where an alert goes when neither it nor the radio's past names a talkgroup.
    /// Default: the channel's first.
    pub alert_talkgroup: Option<GroupId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Home {
    Gateway,
    Server(ServerId),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GroupType {
    Prearranged,
    Chat,
}

#[derive(Debug, Clone)]
pub struct Group {
    /// It was removed by a reload, and only keeps its place.
    pub retired: bool,
    pub name: String,
    pub id: McpttId,
    pub home: Home,
    pub kind: GroupType,
    pub radio: Vec<(ChannelId, Talkgroup)>,
    /// How long a prearranged call stays up with no one talking (T4). Default: 30 s.
    pub hang_time: Duration,
    /// How long a radio's speech is held for the floor before it is refused. Default: 8 s.
    pub floor_wait: Duration,
    /// The floor priority of radios, and of members in a group homed here. Default: 5.
    pub floor_priority: u8,
    /// Whether a radio's emergency call raises an alert too. Default: false.
    pub alert_with_emergency_call: bool,

    // The rest applies only to a group homed here.
    pub members: Vec<IdPattern>,
    pub rights: Rights,
    /// Who may listen but not talk. Default: no one.
    pub listen_only: Who,
    /// Whose floor requests pre-empt a normal talker. Default: no one.
    pub may_pre_empt: Who,
    /// Whether floor requests may queue. Default: true.
    pub queueing: bool,
    /// T2. Default: 60 s.
    pub talk_limit: Duration,
    /// Members whose answer an MCPTT user's prearranged call waits for. Default: none.
    pub required: Vec<McpttId>,
    /// TNG1. Default: 5 s.
    pub required_wait: Duration,
    /// Whether the call is given up when TNG1 runs out. Default: false.
    pub abandon_without_required: bool,
    /// TNG2; written 0 for never. Default: never.
    pub emergency_limit: Option<Duration>,
    /// TNG3; written 0 for never. Default: 3600 s for a prearranged group, never for a chat group.
    pub call_limit: Option<Duration>,
}

#[derive(Debug, Clone)]
pub struct PrivateCalls {
    /// The radio-side numbers of MCPTT users: dialled by radios, and shown to them as the talker.
    pub numbers: BTreeMap<RadioId, McpttId>,
    /// Whether the gateway controls the calls that radios start, or the called user's server.
    /// Written `home = "gateway"` (default) or `"server"`.
    pub controlled_here: bool,
    /// Whether the called MCPTT user has to answer by hand. Default: false.
    pub manual_answer: bool,
    /// Default: 15 s.
    pub hang_time: Duration,
    /// Default: 600 s.
    pub call_limit: Duration,
    /// Default: false.
    pub alert_with_emergency_call: bool,
    /// Who may make private calls that are controlled here. Default: everyone.
    pub may_call: Who,
    pub rights: Rights,
}

impl Index<ServerId> for Config {
    type Output = Server;

    fn index(&self, id: ServerId) -> &Server {
        &self.servers[id.0]
    }
}

impl Index<ChannelId> for Config {
    type Output = Channel;

    fn index(&self, id: ChannelId) -> &Channel {
        &self.channels[id.0]
    }
}

impl Index<GroupId> for Config {
    type Output = Group;

    fn index(&self, id: GroupId) -> &Group {
        &self.talkgroups[id.0]
    }
}
