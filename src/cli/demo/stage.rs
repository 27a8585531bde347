//! The gateway and all that is simulated around it.

use std::error::Error;

use lmr_iwf_adapter::Kind;
use lmr_iwf_tetra_pei::sim::Radio;
use lmr_iwf_usrp::sim::{Dialect, System};
use tempfile::TempDir;
use tokio::sync::broadcast;

use crate::config::Config;
use crate::events::Event;
use crate::runtime::{RunError, Service};
use crate::sim::server::{DISPATCHER, GROUP, Server};

pub const DOMAIN: &str = "iwf.example.org";
pub const TETRA_GROUP: u32 = 2000;
pub const USRP_GROUP: u32 = 101;
/// The number under which radios see the dispatcher.
pub const DISPATCHER_NUMBER: u32 = 9001;
/// The status with which a TETRA radio cancels its alert and its emergency.
pub const CANCEL_STATUS: u16 = 32770;

pub struct Stage {
    /// First, so that it stops while its radios and its folder are still there.
    pub gateway: Service,
    pub server: Server,
    pub tetra: Radio,
    pub usrp: System,
    events: broadcast::Receiver<Event>,
    _state: TempDir,
}

impl Stage {
    /// `more` continues the configuration, from within its `[gateway]` section.
    pub async fn build(kinds: &[Kind], more: &str) -> Result<Self, Box<dyn Error>> {
        let state = TempDir::with_prefix("lmr-iwf-demo-")
            .map_err(|error| format!("cannot make a temporary folder: {error}"))?;
        let server = Server::start("udp://127.0.0.1:0".parse()?)?;
        let tetra =
            Radio::start().map_err(|error| format!("cannot simulate a TETRA radio: {error}"))?;
        let usrp = System::start(Dialect::Generic).await?;
        let toml = config(&server, &tetra, &usrp) + more;
        let config = Config::from_toml(&toml, state.path(), kinds)?;
        let gateway = Service::start(config)?;
        Ok(Self {
            events: gateway.events(),
            gateway,
            server,
            tetra,
            usrp,
            _state: state,
        })
    }

    /// What the gateway has logged since this was last called.
    pub fn log(&mut self) -> String {
        let events = std::iter::from_fn(|| self.events.try_recv().ok());
        events.map(|event| format!("  {event}\n")).collect()
    }

    pub fn strike(self) -> Result<(), RunError> {
        self.gateway.stop()
    }
}

fn config(server: &Server, tetra: &Radio, usrp: &System) -> String {
    let (server, tetra, usrp) = (server.toml(), tetra.toml(), usrp.channel_toml());
    format!(
        r#"
        [sip]
        listen = ["udp://127.0.0.1:0"]
        [media]
        ports = "any"
        [servers.county]
        {server}
        [channels.tetra]
        {tetra}
        statuses = {{ cancel = [{CANCEL_STATUS}] }}
        [channels.vhf]
        {usrp}
        # On a busy machine the simulated radio may be held up in mid-over.
        over_timeout_ms = 5000
        [talkgroups.fire]
        group = "{GROUP}"
        radio = {{ tetra = {TETRA_GROUP}, vhf = {USRP_GROUP} }}
        [private_calls.numbers]
        {DISPATCHER_NUMBER} = "{DISPATCHER}"
        [gateway]
        id = "sip:gateway@{DOMAIN}"
        "#
    )
}
