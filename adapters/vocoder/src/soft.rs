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

#[cfg(test)]
mod tests {
    use super::*;

    async fn ask(vocoder: &mut impl Vocoder, request: Request) -> Reply {
        vocoder.request(request);
        vocoder.reply().await
    }

    #[tokio::test]
    async fn a_vowel_keeps_its_level_through_either_codec() {
        let vowel = Frame::new(std::array::from_fn(|n| (n % 80) as i16 * 100 - 4000));
        for codec in [Codec::Ambe2, Codec::Imbe] {
            let (mut vocoder, mut heard) = (open(codec), Reply::Up);
            for _ in 0..20 {
                if let Reply::Encoded(bits) =
                    ask(&mut vocoder, Request::Encode(vowel.clone())).await
                {
                    heard = ask(&mut vocoder, Request::Decode(bits)).await;
                }
            }
            let near = |frame: &Frame| (frame.level_db() - vowel.level_db()).abs() < 6.0;
            assert!(
                matches!(&heard, Reply::Decoded(frame) if near(frame)),
                "{heard:?}"
            );
        }
    }

    #[tokio::test]
    async fn any_bytes_give_a_frame_and_a_reset_drops_those_not_taken() {
        let mut random = fastrand::Rng::with_seed(1);
        for codec in [Codec::Ambe2, Codec::Imbe] {
            let mut vocoder = open(codec);
            for length in [codec.frame_bytes(); 5000].into_iter().chain(0..20) {
                let bits = (0..length).map(|_| random.u8(..)).collect();
                assert!(matches!(
                    ask(&mut vocoder, Request::Decode(bits)).await,
                    Reply::Decoded(_)
                ));
            }
            vocoder.request(Request::Decode(codec.silence().into()));
            vocoder.request(Request::ResetDecoder);
            let loud = Frame::new(std::array::from_fn(|_| random.i16(..)));
            assert!(matches!(
                ask(&mut vocoder, Request::Encode(loud)).await,
                Reply::Encoded(_)
            ));
        }
    }
}
