//! Internal: a simulated DMR system, with no promise of stability.

use std::net::SocketAddr;

use lmr_iwf_adapter::Frame;
use lmr_iwf_vocoder::{Reply, Request, Vocoder};
use tokio::time::interval;

pub use crate::air::{Csbk, LinkControl};
use crate::air::{DataType, SUPERFRAME};
use crate::homebrew::{Content, Dmrd, Slot, Stream};
use crate::link::{Link, News};
pub use crate::settings::Role;
use crate::settings::{LinkSettings, Password};
use crate::slot::BURST;

/// The password of every simulated system.
pub const PASSWORD: &str = "simulated-secret";
/// The `own_id` in [`System::channel_toml`].
pub const OWN_ID: u32 = 9000;
const PEER_ID: u32 = 100_001;
const COLOUR_CODE: u8 = 1;

/// What the radios received.
#[derive(Debug, Clone, PartialEq)]
pub enum Heard {
    /// A whole call, by the link control of its header, and its speech.
    Call(LinkControl, Vec<i16>),
    /// An alarm or an acknowledgement.
    Block(Csbk),
}

/// The radios on one slot of a repeater or network. Two with one address share it.
///
/// Its waits have no time limit, so wrap them in [`tokio::time::timeout`].
pub struct System {
    link: Link,
    gateway: Role,
    address: SocketAddr,
    slot: Slot,
    vocoder: Box<dyn Vocoder>,
}

impl System {
    /// Starts the other end of a link on which the gateway has this role. The master, whichever
    /// that is, listens on `address`. The radios code their speech with `vocoder`.
    pub fn start(
        gateway: Role,
        address: SocketAddr,
        slot: u8,
        vocoder: Box<dyn Vocoder>,
    ) -> Result<Self, String> {
        let link = Link::join(&LinkSettings {
            role: match gateway {
                Role::Peer => Role::Master,
                Role::Master => Role::Peer,
            },
            address,
            peer_id: PEER_ID,
            password: Password::new(PASSWORD),
            colour_code: COLOUR_CODE,
            call_sign: "N0CALL".to_owned(),
            options: None,
        })?;
        Ok(Self {
            link,
            gateway,
            address,
            slot: if slot == 1 { Slot::One } else { Slot::Two },
            vocoder,
        })
    }

    /// The body of the gateway's `[channels.NAME]` table, less `vocoder`.
    pub fn channel_toml(&self) -> String {
        let (role, key) = match self.gateway {
            Role::Peer => ("peer", "remote"),
            Role::Master => ("master", "listen"),
        };
        format!(
            "kind = \"dmr\"\nrole = \"{role}\"\n{key} = \"{}\"\npeer_id = {PEER_ID}\n\
             password = \"{PASSWORD}\"\nslot = {}\ncolour_code = {COLOUR_CODE}\nown_id = {OWN_ID}\n",
            self.address, self.slot as u8
        )
    }

    /// Waits until the link next comes up, or next goes down.
    pub async fn linked(&mut self, up: bool) {
        while let Some(news) = self.link.news().await {
            if matches!(news, News::State(state) if state.is_ok() == up) {
                return;
            }
        }
    }

    /// A radio makes a call in real time.
    pub async fn talk(&mut self, call: LinkControl, samples: &[i16]) {
        let mut frames: Vec<Frame> = Frame::split(samples).collect();
        // Two more push the last word out of the encoder.
        let padded = (frames.len() + 2).next_multiple_of(3 * usize::from(SUPERFRAME));
        frames.resize(padded, Frame::silence());
        self.vocoder.request(Request::ResetEncoder);
        let mut coded = Vec::new();
        for frame in frames {
            if let Reply::Encoded(bits) = self.code(Request::Encode(frame)).await {
                coded.extend(bits.first_chunk::<9>().copied());
            }
        }
        let mut stream = Stream::new(self.slot, COLOUR_CODE, fastrand::u32(1..), call);
        let mut bursts = vec![stream.header()];
        bursts.extend(
            coded
                .as_chunks()
                .0
                .iter()
                .map(|speech| stream.voice(speech)),
        );
        bursts.push(stream.terminator());
        let mut clock = interval(BURST);
        for dmrd in bursts {
            clock.tick().await;
            self.link.send(dmrd).await;
        }
    }

    /// A radio's emergency button is pressed.
    pub async fn alarm(&self, radio: u32, talkgroup: u32) {
        let alarm = Csbk::Alarm {
            radio,
            talkgroup,
            number: 0,
        };
        let dmrd = Stream::csbk(self.slot, COLOUR_CODE, fastrand::u32(1..), alarm);
        self.link.send(dmrd).await;
    }

    /// Waits for a call to begin. [`Self::heard`] gives the rest of it.
    pub async fn keyed(&mut self) {
        while let Some(news) = self.link.news().await {
            if matches!(news, News::Heard(dmrd) if dmrd.slot == self.slot) {
                return;
            }
        }
    }

    /// The next control block or terminated call. `None` if that cannot be read.
    pub async fn heard(&mut self) -> Option<Heard> {
        let (mut header, mut samples) = (None, Vec::new());
        self.vocoder.request(Request::ResetDecoder);
        loop {
            let Dmrd { content, burst, .. } = match self.link.news().await? {
                News::Heard(dmrd) if dmrd.slot == self.slot => dmrd,
                _ => continue,
            };
            match content {
                Content::Data(DataType::Csbk) => {
                    return Csbk::parse(burst.payload()).map(Heard::Block);
                }
                Content::Data(kind @ DataType::Terminator) => {
                    let call = header.or(LinkControl::from_full(burst.payload(), kind))?;
                    return Some(Heard::Call(call, samples));
                }
                Content::Data(kind) => header = LinkControl::from_full(burst.payload(), kind),
                Content::Voice(_) => {
                    for bits in burst.speech() {
                        if let Reply::Decoded(frame) = self.code(Request::Decode(bits.into())).await
                        {
                            samples.extend(frame.samples());
                        }
                    }
                }
            }
        }
    }

    async fn code(&mut self, request: Request) -> Reply {
        self.vocoder.request(request);
        loop {
            if let reply @ (Reply::Encoded(_) | Reply::Decoded(_)) = self.vocoder.reply().await {
                return reply;
            }
        }
    }
}
