use std::time::Instant;

use super::*;
use crate::mcptt::body::FloorOptions;

/// A participant with SSRC 1. Each step returns what it put out.
struct Rig {
    now: Instant,
    floor: Participant,
}

impl Rig {
    fn new(start: Start) -> Self {
        let now = Instant::now();
        let floor = Participant::new(now, id("gw"), Ssrc(1), FloorOptions::default(), start);
        Self { now, floor }
    }

    fn listening() -> Self {
        Self::new(Start::Listening)
    }

    fn asking() -> Self {
        let mut rig = Self::listening();
        assert_eq!(rig.request(Normal), "Request");
        rig
    }

    fn queued() -> Self {
        let mut rig = Self::asking();
        assert_eq!(rig.receive(position(1)), "queued");
        rig
    }

    fn talking() -> Self {
        let mut rig = Self::asking();
        rig.receive(idle(10));
        assert_eq!(rig.receive(granted(7)), "granted 7");
        rig
    }

    fn request(&mut self, urgency: Priority) -> String {
        self.floor.request(self.now, 5, urgency, Some(id(1001)));
        self.drain()
    }

    fn release(&mut self) -> String {
        self.floor.release(self.now);
        self.drain()
    }

    fn receive(&mut self, kind: Kind) -> String {
        self.handle(message(kind, None))
    }

    fn handle(&mut self, message: Message) -> String {
        self.floor.handle_message(self.now, &message);
        self.drain()
    }

    /// Speech arrives, and then time passes.
    fn hear(&mut self, ssrc: u32, then_ms: u64) -> String {
        self.floor.handle_speech(self.now, Ssrc(ssrc));
        self.wait(then_ms)
    }

    fn wait(&mut self, count: u64) -> String {
        self.now += ms(count);
        while let Some(at) = self.floor.deadline().filter(|at| *at <= self.now) {
            self.floor.handle_timeout(at);
        }
        self.drain()
    }

    fn drain(&mut self) -> String {
        let phrases = std::iter::from_fn(|| self.floor.poll()).map(|event| match event {
            Event::Send(message) => phrase(&message),
            Event::Granted { ssrc } => format!("granted {}", ssrc.0),
            Event::Queued => "queued".into(),
            Event::Refused(refusal) => refusal_phrase(refusal),
            Event::RemoteStarted {
                talker, urgency, ..
            } => format!("start {}{}", name(&talker), marks(urgency)),
            Event::RemoteUpdated { talker, urgency } => {
                format!("update {}{}", name(&talker), marks(urgency))
            }
            Event::RemoteEnded => "end".into(),
        });
        phrases.collect::<Vec<_>>().join(", ")
    }
}

fn granted(ssrc: u32) -> Kind {
    Kind::Granted {
        duration: None,
        priority: None,
        ssrc: Some(Ssrc(ssrc)),
    }
}

fn taken(user: &str, sequence: u16) -> Kind {
    Kind::Taken {
        talker: Some(id(user)),
        may_request: None,
        sequence: Some(sequence),
        ssrc: None,
    }
}

fn idle(sequence: u16) -> Kind {
    let sequence = Some(sequence);
    Kind::Idle { sequence }
}

fn position(position: u8) -> Kind {
    let priority = 5;
    Kind::QueuePositionInfo { position, priority }
}

#[test]
fn a_request_keeps_to_the_agreed_options() {
    let now = Instant::now();
    let options = FloorOptions {
        queueing: true,
        priority: Some(3),
        floor_ssrc: Some(Ssrc(44)),
        ..FloorOptions::default()
    };
    let mut floor = Participant::new(now, id("gw"), Ssrc(1), options, Start::Listening);
    floor.request(now, 5, Emergency, Some(id(1001)));
    let kind = Kind::Request {
        priority: Some(3),
        user: Some(id(1001)),
    };
    let expected = Message {
        indicator: Some(Indicator(0x1400)),
        ..Message::new(Ssrc(44), kind)
    };
    assert_eq!(floor.poll(), Some(Event::Send(expected)));
}

#[test]
fn a_grant_over_three_seconds_late_is_in_time() {
    let mut rig = Rig::asking();
    assert_eq!(rig.wait(3500), "Request, Request, Request");
    assert_eq!(rig.receive(granted(7)), "granted 7");
    assert_eq!(rig.receive(granted(7)), "");
    assert_eq!(rig.floor.deadline(), None);
}

#[test]
fn a_silent_server_is_given_up_and_its_late_grant_released() {
    let mut rig = Rig::asking();
    rig.wait(3999);
    assert_eq!(rig.wait(1), "no answer, Release");
    assert_eq!(rig.wait(60_000), "Release, Release");
    assert_eq!(rig.receive(granted(7)), "Release");
    assert_eq!(rig.receive(idle(1)), "");
    assert_eq!(rig.floor.deadline(), None);
}

#[test]
fn a_grant_in_the_answer_needs_no_message() {
    for (ssrc, expected) in [(None, "granted 1"), (Some(Ssrc(7)), "granted 7")] {
        let mut rig = Rig::new(Start::Granted(Request::default(), ssrc));
        assert_eq!(rig.wait(60_000), expected);
        assert_eq!(rig.receive(granted(8)), "granted 8");
    }
}

#[test]
fn an_implicit_request_that_was_not_taken_up_is_sent_as_a_message() {
    let implicit = || Rig::new(Start::Requested(Request::default()));
    assert_eq!(implicit().receive(granted(7)), "granted 7");
    assert_eq!(implicit().wait(1000), "Request");
    assert_eq!(implicit().receive(idle(1)), "Request");
    assert_eq!(implicit().receive(taken("ana", 1)), "Request, start ana");
}

#[test]
fn a_deny_ends_a_request_and_a_revoke_ends_permission() {
    for mut rig in [Rig::asking(), Rig::queued()] {
        assert_eq!(rig.receive(Kind::Deny(DenyCause(1))), "denied 1");
        assert_eq!(rig.wait(60_000), "");
    }
    let mut rig = Rig::talking();
    assert_eq!(rig.receive(Kind::Deny(DenyCause(1))), "");
    let revoke = Kind::Revoke(RevokeCause::TOO_LONG);
    assert_eq!(rig.receive(revoke.clone()), "revoked 2, Release");
    assert_eq!(rig.receive(revoke), "");
}

#[test]
fn another_talker_is_played_without_losing_our_request() {
    let mut rig = Rig::asking();
    assert_eq!(rig.receive(taken("ana", 1)), "start ana");
    assert_eq!(rig.receive(position(2)), "queued");
    assert_eq!(rig.receive(taken("bo", 2)), "end, start bo");
    assert_eq!(rig.receive(granted(7)), "end, granted 7");

    let mut rig = Rig::asking();
    assert_eq!(rig.hear(20, 100), "start ?");
    assert_eq!(rig.receive(granted(7)), "end, granted 7");
}

#[test]
fn a_taken_with_no_deny_behind_it_counts_as_one_in_the_end() {
    let mut rig = Rig::asking();
    rig.receive(taken("ana", 1));
    rig.wait(3000);
    assert_eq!(rig.hear(20, 1000), "denied 1, Release");
}

#[test]
fn only_a_more_urgent_request_is_sent_again() {
    for mut rig in [Rig::asking(), Rig::queued(), Rig::talking()] {
        assert_eq!(rig.request(Normal), "");
        assert_eq!(rig.request(Emergency), "Request!!");
        assert_eq!(rig.wait(1000), "Request!!");
    }
    let mut rig = Rig::talking();
    rig.request(Emergency);
    rig.wait(60_000);
    assert!(rig.floor.has_permission());
}

#[test]
fn a_queued_request_is_checked_and_renewed() {
    let mut rig = Rig::queued();
    assert_eq!(rig.wait(5000), "Position?");
    assert_eq!(rig.receive(position(1)), "");
    assert_eq!(
        rig.wait(8000),
        "Position?, Position?, Position?, no answer, Release"
    );
    assert_eq!(Rig::queued().receive(position(Kind::NOT_QUEUED)), "Request");
    assert_eq!(Rig::queued().receive(idle(1)), "Request");
    assert_eq!(Rig::listening().receive(position(1)), "Release");
}

#[test]
fn the_floor_can_be_asked_for_while_its_release_is_pending() {
    let mut rig = Rig::talking();
    assert_eq!(rig.release(), "Release");
    assert_eq!(rig.request(Normal), "Request");
    assert_eq!(
        rig.receive(Kind::Revoke(RevokeCause::NO_PERMISSION)),
        "Release"
    );
    assert_eq!(rig.receive(idle(11)), "");
    assert_eq!(rig.wait(1000), "Request");
    assert_eq!(rig.receive(granted(7)), "granted 7");
}

#[test]
fn permission_ends_with_a_newer_taken_or_idle_only() {
    let mut rig = Rig::talking();
    rig.wait(500);
    for harmless in [
        idle(10),
        taken("ana", 9),
        taken("1001", 11),
        taken("gw", 12),
    ] {
        assert_eq!(rig.receive(harmless), "");
    }
    assert_eq!(
        rig.receive(taken("ana", 13)),
        "revoked 4, Release, start ana"
    );

    let mut rig = Rig::talking();
    rig.wait(500);
    let unnumbered = Kind::Idle { sequence: None };
    assert_eq!(rig.receive(unnumbered), "revoked 3, Release");
}

#[test]
fn an_idle_that_the_grant_overtook_does_not_cut_the_talker_off() {
    let mut rig = Rig::talking();
    assert_eq!(rig.receive(idle(11)), "Request");
    assert_eq!(rig.receive(granted(7)), "");
    assert!(rig.floor.has_permission());
}

#[test]
fn sequence_numbers_may_wrap_and_start_afresh() {
    let mut rig = Rig::listening();
    rig.receive(idle(u16::MAX));
    assert_eq!(rig.receive(taken("ana", 500)), "start ana");
    assert_eq!(rig.receive(idle(499)), "");
    rig.wait(2000);
    assert_eq!(rig.receive(idle(1)), "end");
}

#[test]
fn speech_waits_briefly_for_its_talkers_name() {
    let mut rig = Rig::listening();
    assert_eq!(rig.hear(20, 99), "");
    assert_eq!(rig.receive(taken("ana", 1)), "start ana");

    let mut rig = Rig::listening();
    assert_eq!(rig.hear(20, 100), "start ?");
    assert_eq!(rig.receive(taken("ana", 1)), "update ana");
    assert_eq!(rig.receive(taken("ana", 2)), "");
    let urgent = message(taken("ana", 3), Some(Emergency));
    assert_eq!(rig.handle(urgent), "update ana!!");
}

#[test]
fn a_burst_whose_idle_is_lost_ends_when_its_speech_has() {
    let mut rig = Rig::listening();
    let urgent = message(taken("ana", 1), Some(ImminentPeril));
    assert_eq!(rig.handle(urgent), "start ana!");
    rig.wait(3000);
    assert_eq!(rig.hear(20, 3999), "");
    assert_eq!(rig.wait(1), "end");
}

#[test]
fn trailing_speech_and_our_own_start_no_burst() {
    let mut rig = Rig::talking();
    rig.release();
    rig.receive(idle(11));
    assert_eq!(rig.hear(1, 200) + &rig.hear(7, 200), "");
    rig.receive(taken("ana", 12));
    rig.hear(20, 250);
    assert_eq!(rig.receive(idle(13)), "end");
    assert_eq!(rig.hear(20, 200), "");
    assert_eq!(rig.hear(21, 100), "start ?");
}

#[test]
fn an_ack_goes_first() {
    let mut grant = message(granted(7), None);
    grant.ack_required = true;
    assert_eq!(Rig::asking().handle(grant), "Ack 1 from 0, granted 7");
}
