//! The software vocoder of the crate `blip25-vocoder`. It is patent-encumbered.

use blip25_vocoder::vocoder::{Rate, Vocoder as Engine};
use lmr_iwf_adapter::Frame;

use crate::inline::Inline;
use crate::{Codec, Reply, Request, Vocoder};

pub fn open(codec: Codec) -> impl Vocoder {
    let rate = match codec {
        Codec::Ambe2 => Rate::HalfRate3600x2450,
        Codec::Imbe => Rate::FullRate4400x4400,
    };
    let (mut encoder, mut decoder) = (Engine::new(rate), Engine::new(rate));
    Inline::new(move |request: &Request| {
        let reply = match request {
            Request::ResetEncoder => {
                encoder.reset();
                None
            }
            Request::ResetDecoder => {
                decoder.reset();
                None
            }
            Request::Encode(frame) => (encoder.encode_pcm(frame.samples()).ok())
                .filter(|bits| bits.len() == codec.frame_bytes())
                .map(Reply::Encoded),
            Request::Decode(bits) => (decoder.decode_bits(bits).ok())
                .and_then(|samples| samples.try_into().ok())
                .map(|samples| Reply::Decoded(Frame::new(samples))),
        };
        reply.or_else(|| request.silent_reply(codec))
    })
}
