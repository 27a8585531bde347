//! The group's call: its legs, its floor, and the dispatcher's ear and microphone.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::leg::Leg;
use super::{DISPATCHER, Over, Record, id, keep};
use crate::adapter::{Frame, Priority};
use crate::ids::Ssrc;
use crate::mcptt::body::Description;
use crate::mcptt::floor::{self, Kind, Member, Message, Output, SpeaksFor, Talker};
use crate::media::Spacing;
use crate::media::amr::{AmrFrame, Decoder};
use crate::media::resample::Downsampler;
use crate::sip::DialogId;

/// The floor priority of everyone, which is also the gateway's default.
const PRIORITY: u8 = 5;
/// A minute, which is more than the talk limit.
const MAX_SAMPLES: usize = 60 * Frame::RATE as usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Party {
    Dispatcher,
    Gateway(DialogId),
}

/// The over that the dispatcher is hearing.
struct Ear {
    from: Party,
    over: Over,
    decoder: Decoder,
    downsampler: Downsampler,
}

pub struct Call {
    pub legs: BTreeMap<DialogId, Leg>,
    floor: floor::Server<Party>,
    /// Floor requests that wait out the grant delay, with the time when each came.
    delayed: BTreeMap<DialogId, (Instant, Message)>,
    ear: Option<Ear>,
    /// The dispatcher waits for the floor.
    queued: bool,
    /// How the dispatcher's next frame follows the last, while the dispatcher has the floor.
    microphone: Option<Spacing>,
}

impl Call {
    pub fn new() -> Self {
        let settings = floor::Settings::new(Ssrc(fastrand::u32(..)));
        Self {
            legs: BTreeMap::new(),
            floor: floor::Server::new(Instant::now(), settings),
            delayed: BTreeMap::new(),
            ear: None,
            queued: false,
            microphone: None,
        }
    }

    /// Seats a leg on the floor. Gives the SSRC to talk with if its `implicit` request is granted.
    pub fn join(
        &mut self,
        dialog: DialogId,
        remote: &Description,
        urgency: Priority,
        implicit: bool,
    ) -> Option<Ssrc> {
        let leg = self.legs.get_mut(&dialog)?;
        leg.connect(remote);
        let member = Member {
            max_priority: PRIORITY,
            queueing: remote.floor.is_some_and(|floor| floor.options.queueing),
            urgency,
            speaks_for: Some(SpeaksFor::new(|_| true)),
            ..Member::remote(leg.user.clone())
        };
        let party = Party::Gateway(dialog);
        self.floor.join(Instant::now(), party, member, implicit)
    }

    pub fn leave(&mut self, dialog: DialogId) {
        self.legs.remove(&dialog);
        self.delayed.remove(&dialog);
        self.floor.leave(Instant::now(), Party::Gateway(dialog));
    }

    /// Upgrades the call, or ends its emergency.
    pub fn set_priority(&mut self, priority: Priority) {
        self.floor.set_call_priority(priority);
        for &dialog in self.legs.keys() {
            let party = Party::Gateway(dialog);
            self.floor.set_urgency(Instant::now(), party, priority);
        }
    }

    /// The dispatcher presses the key.
    pub fn press(&mut self) {
        self.queued = true;
        let (now, user) = (Instant::now(), id(DISPATCHER));
        self.floor
            .request(now, Party::Dispatcher, user, PRIORITY, Priority::Normal);
    }

    pub fn is_queued(&self) -> bool {
        self.queued
    }

    /// `None` if the dispatcher does not have the floor.
    pub fn say(&mut self, frame: AmrFrame) -> Option<()> {
        let spacing = std::mem::replace(self.microphone.as_mut()?, Spacing::After(0));
        let ssrc = self.floor.talker()?.ssrc;
        for leg in self.legs.values_mut() {
            leg.send_speech(ssrc, frame, spacing);
        }
        Some(())
    }

    pub fn release(&mut self) {
        self.microphone = None;
        self.floor.release(Instant::now(), Party::Dispatcher);
    }

    pub fn advance(&mut self, grant_delay: Duration, record: &mut Record) {
        let now = Instant::now();
        for (&dialog, leg) in self.legs.iter().filter(|(_, leg)| leg.is_up()) {
            let party = Party::Gateway(dialog);
            // Speech that was sent before a Floor Release is then heard before it.
            let messages = leg.floor_messages();
            for frame in leg.speech() {
                self.floor.handle_speech(now, party);
                if let Some(ear) = self.ear.as_mut().filter(|ear| ear.from == party) {
                    ear.hear(&frame);
                }
            }
            for message in messages {
                if matches!(message.kind, Kind::Request { .. }) {
                    let since = self.delayed.get(&dialog).map_or(now, |(since, _)| *since);
                    self.delayed.insert(dialog, (since, message));
                } else {
                    self.delayed.remove(&dialog);
                    self.floor.handle_message(now, party, &message);
                }
            }
        }
        let due = |_: &_, (since, _): &mut (Instant, _)| now - *since >= grant_delay;
        for (dialog, (_, request)) in self.delayed.extract_if(.., due) {
            let party = Party::Gateway(dialog);
            self.floor.handle_message(now, party, &request);
        }
        self.floor.handle_timeout(now);
        while let Some(output) = self.floor.poll() {
            self.carry_out(output, record);
        }
    }

    fn carry_out(&mut self, output: Output<Party>, record: &mut Record) {
        match output {
            Output::Send(Party::Gateway(dialog), message) => {
                if let Some(leg) = self.legs.get(&dialog) {
                    leg.send_floor(&message);
                }
            }
            Output::Granted(_) => (self.queued, self.microphone) = (false, Some(Spacing::First)),
            Output::Refused(..) => (self.queued, self.microphone) = (false, None),
            Output::Talker(talker) => self.listen_to(talker, record),
            Output::Send(..) | Output::Queued(_) | Output::Inactive => {}
        }
    }

    fn listen_to(&mut self, talker: Option<Talker<Party>>, record: &mut Record) {
        let talker = talker.filter(|talker| talker.key != Party::Dispatcher);
        let party = talker.as_ref().map(|talker| talker.key);
        if let Some(ended) = self.ear.take_if(|ear| Some(ear.from) != party) {
            keep(&mut record.overs, ended.over);
        }
        let Some(talker) = talker else { return };
        let ear = self.ear.get_or_insert_with(|| Ear {
            from: talker.key,
            over: Over {
                talker: talker.id.clone(),
                priority: talker.urgency,
                samples: Vec::new(),
            },
            decoder: Decoder::default(),
            downsampler: Downsampler::default(),
        });
        ear.over.talker = talker.id;
        ear.over.priority = ear.over.priority.max(talker.urgency);
    }
}

impl Ear {
    fn hear(&mut self, frame: &AmrFrame) {
        if self.over.samples.len() < MAX_SAMPLES {
            let frame = self.downsampler.process(&self.decoder.decode(frame));
            self.over.samples.extend(frame.samples());
        }
    }
}
