//! What a channel can and cannot carry.

/// What a channel can carry. The default is speech alone, half duplex, on one talkgroup.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// Overs name their talkgroup. Without this a channel can carry only one.
    pub talkgroups: bool,
    /// [`Command::Notify`](crate::Command::Notify) reaches the radios as a message or status.
    /// Without this the gateway transmits a warning tone.
    pub notices: bool,
    /// An emergency transmission can take the channel from a radio that is talking, as on a
    /// trunked network. Without this the gateway waits until the channel is free.
    pub pre_emption: bool,
    /// How calls to one radio are made, if at all.
    pub private_calls: PrivateCalls,
}

/// How a channel makes calls between one radio and one other party.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PrivateCalls {
    /// It cannot. It is never given a [`Destination::Radio`](crate::Destination::Radio).
    #[default]
    No,
    /// Each over is addressed by itself; there is no set-up or release.
    PerOver,
    /// A call is set up, answered and released with the `Private*` events and commands.
    /// There is one at a time.
    Connected,
}
