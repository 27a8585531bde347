//! A channel on a simulated clock.

mod echo;
mod receive;
mod transmit;

use lmr_iwf_adapter::{
    Command, Destination, Frame, Priority, RadioId, Talk, Talkgroup, TransmitEnd,
};

use super::*;
use crate::ids::{OverId, TransmissionId};
use crate::media::testing::*;

/// A channel and its adapter, which keys and unkeys at once unless told not to.
struct Station {
    channel: Channel,
    answers: bool,
}

impl Machine for Station {
    fn next_deadline(&self) -> Option<Instant> {
        self.channel.deadline()
    }

    fn wake(&mut self, now: Instant) {
        self.channel.handle_timeout(now);
    }

    fn output(&mut self, now: Instant) -> Option<Output> {
        let output = self.channel.poll()?;
        let answer = match output {
            Output::Command(Command::Transmit(_)) => Some(Event::TransmitReady),
            Output::Command(Command::Stop) => Some(Event::TransmitEnded(TransmitEnd::Stopped)),
            _ => None,
        };
        if let Some(event) = answer.filter(|_| self.answers) {
            self.channel.handle_event(now, event);
        }
        Some(output)
    }
}

fn rig() -> Rig<Station> {
    rig_with(|_| {})
}

fn rig_with(change: impl FnOnce(&mut ChannelSettings)) -> Rig<Station> {
    let mut settings = ChannelSettings {
        capabilities: Capabilities::default(),
        rx_gain_db: 0.0,
        tx_gain_db: 0.0,
        transmit_limit: Duration::from_secs(180),
        receive_limit: Duration::from_secs(180),
        amr_mode: 2,
    };
    change(&mut settings);
    let mut rig = Rig::new(Station {
        channel: Channel::new(ChannelId(0), &settings),
        answers: true,
    });
    rig.event(Event::LinkUp);
    rig.log.clear();
    rig
}

fn talk(talker: Option<u32>) -> Talk {
    Talk::new(
        Destination::Talkgroup(Talkgroup(1)),
        talker.map(RadioId::from),
    )
}

fn emergency(talker: Option<u32>) -> Talk {
    talk(talker).with_priority(Priority::Emergency)
}

fn over(number: u64) -> OverId {
    let channel = ChannelId(0);
    OverId { channel, number }
}

impl Rig<Station> {
    fn event(&mut self, event: Event) {
        self.input(|station, now| station.channel.handle_event(now, event));
    }

    fn control(&mut self, control: ChannelControl) {
        self.input(|station, now| station.channel.handle_control(now, control));
    }

    fn feed(&mut self, id: u64, frames: &[Frame]) {
        let feed = Feed::Speech(TransmissionId(id), frames.to_vec());
        self.input(|station, now| station.channel.handle_feed(now, feed));
    }

    fn finish(&mut self, id: u64) {
        let feed = Feed::Finish(TransmissionId(id));
        self.input(|station, now| station.channel.handle_feed(now, feed));
    }

    fn transmit(&mut self, id: u64, talk: Talk) {
        self.control(ChannelControl::Transmit(TransmissionId(id), talk));
    }

    /// Queues a transmission with all its speech.
    fn transmit_whole(&mut self, id: u64, talk: Talk, frames: &[Frame]) {
        self.transmit(id, talk);
        self.feed(id, frames);
        self.finish(id);
    }

    /// Feeds a transmission at real time.
    fn speak(&mut self, id: u64, frames: &[Frame]) {
        for frame in frames.chunks(1) {
            self.feed(id, frame);
            self.wait(20);
        }
    }

    /// The adapter receives speech at real time.
    fn hear(&mut self, frames: &[Frame]) {
        for frame in frames {
            self.event(Event::Voice(frame.clone()));
            self.wait(20);
        }
    }

    fn aired(&self) -> Vec<(u64, Frame)> {
        self.find(|output| match output {
            Output::Command(Command::Voice(frame)) => Some(frame.clone()),
            _ => None,
        })
    }

    fn aired_frames(&self) -> Vec<Frame> {
        self.aired().into_iter().map(|(_, frame)| frame).collect()
    }

    /// Everything but speech, in short.
    fn story(&self) -> Vec<String> {
        let talker = |talk: &Talk| talk.talker.as_ref().map_or("?".into(), RadioId::to_string);
        let steps = self.find(|output| match output {
            Output::Command(Command::Voice(_)) => None,
            Output::Command(Command::Transmit(talk)) => Some(format!("key {}", talker(talk))),
            Output::Command(command) => Some(format!("{command:?}")),
            Output::Channel(report) => match report {
                ChannelReport::OverStarted(over, talk) => {
                    Some(format!("start {} by {}", over.number, talker(talk)))
                }
                ChannelReport::TalkerIdentified(over, id) => {
                    Some(format!("{} is {id}", over.number))
                }
                ChannelReport::PriorityRaised(over, _) => Some(format!("raise {}", over.number)),
                ChannelReport::OverEnded(over) => Some(format!("end {}", over.number)),
                ChannelReport::OverSent(over) => Some(format!("sent {}", over.number)),
                ChannelReport::Transmitting(_) => None,
                ChannelReport::Adapter(Event::Fault(_)) => Some("fault".into()),
                ChannelReport::Adapter(event) => Some(format!("{event:?}")),
            },
            _ => None,
        });
        steps
            .into_iter()
            .map(|(ms, step)| format!("{ms} {step}"))
            .collect()
    }

    fn faults(&self) -> Vec<String> {
        let faults = self.find(|output| match output {
            Output::Channel(ChannelReport::Adapter(Event::Fault(words))) => Some(words.clone()),
            _ => None,
        });
        faults.into_iter().map(|(_, words)| words).collect()
    }

    fn is_idle(&self) -> bool {
        self.machine.channel.deadline().is_none()
    }
}

#[test]
fn no_order_of_inputs_leaves_the_transmitter_keyed_or_an_over_open() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig = rig_with(|settings| settings.capabilities.pre_emption = seed % 2 == 0);
        let speech = word(3);
        for step in 0..150_u64 {
            let talker = random.choice([None, Some(1), Some(2)]).unwrap();
            let talk = [talk, talk, emergency][random.usize(..3)](talker);
            let id = step.saturating_sub(random.u64(..12));
            let over = over(random.u64(..12));
            rig.machine.answers = random.u8(..4) > 0;
            match random.u8(..20) {
                0 | 1 => rig.event(Event::TalkStart(talk)),
                2 => rig.event(Event::TalkEnd),
                3 => rig.hear(&speech),
                4 => rig.event(Event::TalkerIdentified(1.into())),
                5 => rig.event(Event::PriorityRaised(Priority::Emergency)),
                6 => rig.event(Event::TransmitReady),
                7 => rig.event(Event::TransmitEnded(TransmitEnd::Busy)),
                8 if random.u8(..4) == 0 => rig.event(Event::LinkDown(String::new())),
                8 => rig.event(Event::LinkUp),
                9 => rig.control(ChannelControl::ToNetwork(over, Vec::new())),
                10 => rig.control(ChannelControl::Discard(over)),
                11 => rig.control(ChannelControl::Tone(crate::media::Tone::Alert, talk)),
                12..=14 => rig.transmit(step, talk),
                15 | 16 => rig.feed(id, &speech),
                17 => rig.finish(id),
                _ => rig.wait(1 << random.u8(..16)),
            }
        }
        rig.wait(1_000_000);
        let story = rig.story();
        let count = |step| story.iter().filter(|line| line.contains(step)).count();
        assert_eq!(count(" start "), count(" end "), "seed {seed}");
        let transmitting = rig.find(|output| match output {
            Output::Channel(ChannelReport::Transmitting(on)) => Some(*on),
            _ => None,
        });
        assert!(transmitting.last().is_none_or(|(_, on)| !on), "seed {seed}");
        assert!(rig.is_idle(), "seed {seed}");
    }
}
