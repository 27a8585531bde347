//! Where a leg's speech goes during one burst.

use std::time::Instant;

use lmr_iwf_adapter::Frame;

use super::reorder::Received;
use crate::ids::Ssrc;
use crate::media::amr::{Decoder, Wideband};
use crate::media::fanout::{Fanout, Speech};
use crate::media::feeds::Feeds;
use crate::media::pauses::Pauses;
use crate::media::resample::Downsampler;
use crate::media::{Outbox, RadioTarget, RtpTarget};

/// A frame at both rates.
pub struct Decoded {
    wideband: Wideband,
    pub narrowband: Frame,
}

/// Decodes whoever is talking on a leg, afresh for each SSRC.
#[derive(Default)]
pub struct Decoding(Option<Box<(Ssrc, Decoder, Downsampler)>>);

impl Decoding {
    pub fn decode(&mut self, received: &Received) -> Decoded {
        self.0.take_if(|state| state.0 != received.ssrc);
        let fresh = || Box::new((received.ssrc, Decoder::default(), Downsampler::default()));
        let (_, decoder, downsampler) = &mut **self.0.get_or_insert_with(fresh);
        let wideband = decoder.decode(&received.frame);
        let mut narrowband = downsampler.process(&wideband);
        if received.frame.is_silence() {
            // One frame of comfort noise in every eight would tick.
            narrowband = Frame::silence();
        }
        Decoded {
            wideband,
            narrowband,
        }
    }
}

pub struct Route {
    feeds: Feeds,
    pub fanout: Fanout,
    pauses: Pauses,
    /// Whose speech it has carried last.
    pub talker: Option<Ssrc>,
    /// Set by `Unroute`.
    pub ends_at: Option<Instant>,
}

impl Route {
    pub fn new(amr_mode: u8) -> Self {
        Self {
            feeds: Feeds::default(),
            fanout: Fanout::new(amr_mode),
            pauses: Pauses::default(),
            talker: None,
            ends_at: None,
        }
    }

    pub fn retarget(
        &mut self,
        now: Instant,
        since: Instant,
        radios: Vec<RadioTarget>,
        network: Vec<RtpTarget>,
        out: &mut Outbox,
    ) {
        self.feeds.retarget(now, since, radios, out);
        self.fanout.retarget(now, since, network);
    }

    /// Keeps what has been carried so far from any sink that is added later.
    pub fn start_burst(&mut self) {
        (self.ends_at, self.talker) = (None, None);
        self.pauses = Pauses::default();
        self.feeds.forget();
        self.fanout.forget();
    }

    pub fn carry(&mut self, now: Instant, received: &Received, decoded: Decoded, out: &mut Outbox) {
        self.talker = Some(received.ssrc);
        let speech = Speech {
            samples: decoded.wideband,
            loudness: self.pauses.judge(decoded.narrowband.level_db()),
            original: Some(received.frame),
            gap: received.gap,
        };
        self.fanout.push(now, received.arrived, speech, out);
        self.feeds
            .push(received.arrived, vec![decoded.narrowband], out);
    }

    /// Finishes the transmissions, and gives back the legs, of which some may still be behind.
    pub fn finish(mut self, out: &mut Outbox) -> Fanout {
        self.feeds.finish(out);
        self.fanout
    }
}
