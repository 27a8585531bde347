//! A gateway with simulated radios on its talkgroup `fire`.

use std::net::SocketAddr;

use lmr_iwf::ids::McpttId;
use lmr_iwf::sim::server::{GROUP, Server};
use lmr_iwf_tetra_pei::sim::Radio;
use lmr_iwf_usrp::sim::{Dialect, System};

use crate::support::{Gateway, own_address, within};

/// The talkgroup's number on every channel.
pub const FIRE: u32 = 2000;
/// The status with which a TETRA radio cancels.
pub const CANCEL: u16 = 32770;

/// A `tetra` channel, with time limits wide enough for a machine under load.
pub fn tetra_channel(radio: &Radio) -> String {
    format!(
        "[channels.tetra]\n{}statuses = {{ cancel = [{CANCEL}] }}\n\
         command_timeout_ms = 20000\ngrant_timeout_ms = 20000\n",
        radio.toml()
    )
}

/// A `usrp` channel, likewise.
pub fn usrp_channel(system: &System) -> String {
    let keys = system.channel_toml();
    format!("[channels.usrp]\n{keys}over_timeout_ms = 5000\n")
}

pub async fn usrp_system() -> System {
    let system = System::start(Dialect::Generic).await;
    system.expect("a loopback socket")
}

/// How the stand-in server sees a radio.
pub fn mcptt_id(radio: u32) -> McpttId {
    McpttId::parse(&format!("sip:{radio}@iwf.example.org")).expect("an MCPTT ID")
}

/// A TETRA radio and a USRP system, patched together on a group of the stand-in server.
pub struct Site {
    pub gateway: Gateway,
    pub server: Server,
    pub tetra: Radio,
    pub usrp: System,
}

impl Site {
    /// On UDP, and affiliated.
    pub async fn start() -> Self {
        Self::start_with("").await
    }

    /// The same with more configuration, which may begin with dotted keys.
    pub async fn start_with(more: &str) -> Self {
        Self::build("udp", own_address(), "prearranged", more).await
    }

    pub async fn start_on(transport: &str, listen: SocketAddr, group_type: &str) -> Self {
        Self::build(transport, listen, group_type, "").await
    }

    /// As [`Self::start_with`], for a gateway that may be a standby: it does not wait for radios.
    #[cfg(feature = "etcd")]
    pub async fn launch(more: &str) -> Self {
        Self::wire("udp", own_address(), "prearranged", more).await
    }

    async fn build(transport: &str, listen: SocketAddr, group_type: &str, more: &str) -> Self {
        let site = Self::wire(transport, listen, group_type, more).await;
        site.radios_up().await;
        within(site.server.affiliated()).await;
        site
    }

    async fn wire(transport: &str, listen: SocketAddr, group_type: &str, more: &str) -> Self {
        let free_port = format!("{transport}://{}", SocketAddr::new(listen.ip(), 0));
        let server = Server::start(free_port.parse().expect("an address")).expect("a free port");
        server.set_policy(|policy| policy.chat = group_type == "chat");
        let tetra = Radio::start().expect("a pseudo-terminal");
        let usrp = usrp_system().await;
        let tables = [server.toml(), tetra_channel(&tetra), usrp_channel(&usrp)].concat();
        let config = format!(
            r#"
            gateway.id = "sip:gateway@iwf.example.org"
            sip.listen = ["{transport}://{listen}"]
            media.ports = "any"
            {more}
            [servers.county]
            {tables}
            [talkgroups.fire]
            group = "{GROUP}"
            type = "{group_type}"
            radio = {{ tetra = {FIRE}, usrp = {FIRE} }}
            "#
        );
        Self {
            gateway: Gateway::start(&config).await,
            server,
            tetra,
            usrp,
        }
    }

    /// Waits until the gateway, since it last started, has both channels up.
    pub async fn radios_up(&self) {
        self.gateway.wait_for_log("tetra: channel up").await;
        self.gateway.wait_for_log("usrp: channel up").await;
    }
}
