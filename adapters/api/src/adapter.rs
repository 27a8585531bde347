//! What a radio kind implements and registers.

use std::pin::Pin;

use crate::{Capabilities, Port, RadioId, Settings, SettingsError};

/// The future that an [`Adapter`]'s methods return.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// One configured channel.
pub trait Adapter: Send + Sync + 'static {
    /// What this channel can carry, as configured.
    fn capabilities(&self) -> Capabilities;

    /// Runs the channel until [`Port::command`] gives `None`, then unkeys and returns promptly.
    ///
    /// If it returns or panics before that, the gateway calls it again with a new port.
    fn run(&self, port: Port) -> BoxFuture<'_, ()>;

    /// Forces the transmitter idle while no gateway is running. The error is shown to the operator.
    ///
    /// The default suits links that cannot stay keyed once their sender is gone.
    fn unkey(&self) -> BoxFuture<'_, Result<(), String>> {
        Box::pin(async { Ok(()) })
    }

    /// The identity that the channel transmits as when a talker has none. A radio that answers a
    /// private call from such a talker addresses this.
    fn own_id(&self) -> Option<RadioId> {
        None
    }

    /// What no other channel may use too, such as `/dev/ttyUSB0` or `udp://127.0.0.1:34001`.
    fn claims(&self) -> Vec<String> {
        Vec::new()
    }

    /// Settings that work but carry a risk, each as `key: consequence`.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

type Configure = fn(&Settings) -> Result<Box<dyn Adapter>, SettingsError>;

/// A kind of radio: the `kind` of a channel in the configuration, and how to read the rest.
#[derive(Debug, Clone, Copy)]
pub struct Kind {
    name: &'static str,
    configure: Configure,
}

impl Kind {
    /// `configure` checks the settings and must open no port, socket or device.
    pub const fn new(name: &'static str, configure: Configure) -> Self {
        Self { name, configure }
    }

    /// The value of `kind` that selects this adapter.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// Builds a channel from its settings.
    pub fn configure(&self, settings: &Settings) -> Result<Box<dyn Adapter>, SettingsError> {
        (self.configure)(settings)
    }
}
