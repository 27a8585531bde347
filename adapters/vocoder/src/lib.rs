//! Vocoders for the digital channels of `lmr-iwf`: AMBE+2 for DMR and IMBE for P25.
//!
//! A channel's rules put out [`Request`]s and take in [`Reply`]s. Its task carries them to and
//! from a [`Vocoder`], which may be a chip at the end of a wire and may be down.
//!
//! ```toml
//! vocoder = { kind = "ambe3000", address = "udp://127.0.0.1:2460" }
//! vocoder = { kind = "ambe3000", port = "/dev/ttyUSB2" }
//! vocoder = { kind = "soft" }
//! ```

mod ambe3000;
mod inline;
mod settings;
#[doc(hidden)]
pub mod sim;
#[cfg(feature = "soft-vocoder")]
mod soft;

use lmr_iwf_adapter::{BoxFuture, Frame};

#[doc(hidden)]
pub use ambe3000::fuzz;
pub use settings::{VocoderSettings, VocoderTable};

/// One encoder and one decoder.
///
/// Every [`Request::Encode`] and [`Request::Decode`] gets exactly one reply, in order for its
/// direction, unless that direction is reset first. A vocoder that is down or far behind answers
/// with silence, so a caller can count what it is owed and needs no timer of its own.
pub trait Vocoder: Send {
    /// Queues a request without waiting.
    fn request(&mut self, request: Request);

    /// The next reply. The vocoder works only while this is awaited. Safe in `select!`.
    fn reply(&mut self) -> BoxFuture<'_, Reply>;
}

/// What a [`Vocoder`] is asked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    /// A transmission begins: clear the encoder, and drop every [`Reply::Encoded`] still owed.
    ResetEncoder,
    /// An over begins: clear the decoder, and drop every [`Reply::Decoded`] still owed.
    ResetDecoder,
    /// Encode 20 ms of speech.
    Encode(Frame),
    /// Decode one frame. One that is not [`Codec::frame_bytes`] long gives silence.
    Decode(Vec<u8>),
}

/// What a [`Vocoder`] answers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    /// One frame, always [`Codec::frame_bytes`] long.
    Encoded(Vec<u8>),
    /// 20 ms of speech.
    Decoded(Frame),
    /// It stopped working, for the reason given in words, and is retried for ever. Report a fault
    /// and keep the link up: identities and emergencies need no vocoder.
    Down(String),
    /// It works again. A vocoder counts as working until it says [`Reply::Down`].
    Up,
}

/// The speech coding of a radio system.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    /// AMBE+2 at 3600 bit/s: 72 bits with error correction, ordered as in a DMR burst.
    Ambe2,
    /// P25 full-rate IMBE: 88 bits without error correction, as on the fixed-station interface.
    Imbe,
}

impl Codec {
    /// The length of 20 ms of coded speech.
    pub const fn frame_bytes(self) -> usize {
        self.silence().len()
    }

    /// The frame that radios play as silence.
    pub const fn silence(self) -> &'static [u8] {
        match self {
            Self::Ambe2 => b"\xb9\xe8\x81\x52\x61\x73\x00\x2a\x6b",
            Self::Imbe => b"\x04\x0c\xfd\x7b\xfb\x7d\xf2\x7b\x3d\x9e\x45",
        }
    }
}

impl Request {
    /// The reply that stands in when this cannot be carried out.
    fn silent_reply(&self, codec: Codec) -> Option<Reply> {
        match self {
            Self::Encode(_) => Some(Reply::Encoded(codec.silence().to_vec())),
            Self::Decode(_) => Some(Reply::Decoded(Frame::silence())),
            Self::ResetEncoder | Self::ResetDecoder => None,
        }
    }

    /// Whether this is a reset that makes `reply` a late frame of the last call.
    fn cancels(&self, reply: &Reply) -> bool {
        matches!(
            (self, reply),
            (Self::ResetEncoder, Reply::Encoded(_)) | (Self::ResetDecoder, Reply::Decoded(_))
        )
    }
}
