//! The two laws of G.711.

use audio_codec_algorithms::{decode_alaw, decode_ulaw, encode_alaw, encode_ulaw};
use lmr_iwf_adapter::Frame;
use serde::Deserialize;

/// A law, under its name and static payload type in RFC 3551 6.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Codec {
    /// µ-law.
    #[default]
    Pcmu = 0,
    /// A-law.
    Pcma = 8,
}

impl Codec {
    pub(crate) fn of(payload_type: u8) -> Option<Self> {
        let codecs = [Self::Pcmu, Self::Pcma];
        codecs.into_iter().find(|&c| c as u8 == payload_type)
    }

    pub(crate) fn encode(self, frame: &Frame) -> [u8; Frame::SAMPLES] {
        frame.samples().map(match self {
            Self::Pcmu => encode_ulaw,
            Self::Pcma => encode_alaw,
        })
    }

    pub(crate) fn decode(self, payload: &[u8]) -> Vec<i16> {
        let decode = match self {
            Self::Pcmu => decode_ulaw,
            Self::Pcma => decode_alaw,
        };
        payload.iter().copied().map(decode).collect()
    }
}
