//! Speech to send, and a way to tell whether it arrived. All of it is at 8 kHz.

mod likeness;
mod sounds;
mod voice;

pub use likeness::{ALIKE, likeness};
pub use voice::{Voice, say};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adapter::Frame;
    use crate::media::amr::{Decoder, Encoder};
    use crate::media::resample::{Downsampler, Upsampler};

    fn phrase() -> Vec<i16> {
        say(Voice::LOW, "engine four radio check")
    }

    #[test]
    fn speech_that_is_coded_late_and_quiet_is_still_alike() {
        let (mut up, mut encoder) = (Upsampler::default(), Encoder::default());
        let (mut decoder, mut down) = (Decoder::default(), Downsampler::default());
        let mut heard = vec![0; 1234];
        for frame in Frame::split(&phrase()) {
            let coded = encoder.encode(&up.process(&frame), 2);
            let frame = down.process(&decoder.decode(&coded));
            heard.extend(frame.samples().map(|sample| sample / 3));
        }
        let likeness = likeness(&phrase(), &heard);
        assert!(likeness > 0.9, "{likeness}");
    }

    #[test]
    fn silence_that_is_put_in_is_forgiven_but_not_in_place_of_speech() {
        let said = phrase();
        let (start, rest) = said.split_at(8 * Frame::SAMPLES);
        let gap = [0; 12 * Frame::SAMPLES];
        assert!(likeness(&said, &[start, &gap, rest].concat()) >= ALIKE);
        assert!(likeness(&said, &[start, &gap, &rest[gap.len()..]].concat()) < ALIKE);
    }

    #[test]
    fn anything_else_is_not_alike() {
        let said = phrase();
        let mut random = fastrand::Rng::with_seed(1);
        let rasp = |sample: &i16| if random.bool() { *sample } else { -sample };
        for (name, heard) in [
            ("nothing", Vec::new()),
            ("silence", vec![0; said.len()]),
            ("noise in its rhythm", said.iter().map(rasp).collect()),
            ("backwards", said.iter().rev().copied().collect()),
            ("other words", say(Voice::LOW, "control loud and clear")),
            ("no first word", say(Voice::LOW, "four radio check")),
            ("no last word", say(Voice::LOW, "engine four radio")),
        ] {
            let likeness = likeness(&said, &heard);
            assert!(likeness < ALIKE, "{name}: {likeness}");
        }
    }
}
