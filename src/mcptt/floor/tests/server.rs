use std::time::Instant;

use super::*;

/// A server whose keys are letters. Each step returns what it put out.
struct Rig {
    now: Instant,
    server: Server<char>,
    sent: Vec<(char, Message)>,
}

fn queueing(member: &mut Member) {
    member.queueing = true;
}

impl Rig {
    fn with(settings: Settings) -> Self {
        let now = Instant::now();
        Self {
            now,
            server: Server::new(now, settings),
            sent: Vec::new(),
        }
    }

    fn new(keys: &str, change: fn(&mut Member)) -> Self {
        let mut rig = Self::with(Settings::new(Ssrc(100)));
        for key in keys.chars() {
            assert_eq!(rig.join(key, change), format!("{key}: Idle"));
        }
        rig
    }

    /// `a` has the floor and has begun to talk.
    fn busy(keys: &str, change: fn(&mut Member)) -> Self {
        let mut rig = Self::new(keys, change);
        rig.request('a', 0, None);
        rig.talk('a', 0);
        rig
    }

    fn join(&mut self, key: char, change: fn(&mut Member)) -> String {
        let mut member = Member::remote(id(key));
        change(&mut member);
        self.server.join(self.now, key, member, false);
        self.drain()
    }

    fn request(&mut self, key: char, priority: u8, urgency: Option<Priority>) -> String {
        let (priority, user) = (Some(priority), None);
        self.handle(key, message(Kind::Request { priority, user }, urgency))
    }

    fn release(&mut self, key: char) -> String {
        self.handle(key, message(Kind::Release { user: None }, None))
    }

    fn handle(&mut self, key: char, message: Message) -> String {
        self.server.handle_message(self.now, key, &message);
        self.drain()
    }

    fn key_up(&mut self, key: char, urgency: Priority) -> String {
        self.server.request(self.now, key, id(key), 0, urgency);
        self.drain()
    }

    fn allow(&mut self, key: char, urgency: Priority) -> String {
        self.server.set_urgency(self.now, key, urgency);
        self.drain()
    }

    /// Speech arrives now and for this long.
    fn talk(&mut self, key: char, for_ms: u64) -> String {
        self.server.handle_speech(self.now, key);
        for _ in 0..for_ms / 250 {
            self.advance(250);
            self.server.handle_speech(self.now, key);
        }
        self.drain()
    }

    fn wait(&mut self, count: u64) -> String {
        self.advance(count);
        self.drain()
    }

    fn advance(&mut self, count: u64) {
        self.now += ms(count);
        while let Some(at) = self.server.deadline().filter(|at| *at <= self.now) {
            self.server.handle_timeout(at);
        }
    }

    fn talker(&self) -> Option<char> {
        self.server.talker().map(|talker| talker.key)
    }

    fn last_to(&self, key: char) -> &Message {
        &self.sent.iter().rfind(|(to, _)| *to == key).unwrap().1
    }

    fn drain(&mut self) -> String {
        let phrases = std::iter::from_fn(|| self.server.poll()).map(|output| match output {
            Output::Send(key, message) => {
                self.sent.push((key, message.clone()));
                format!("{key}: {}", phrase(&message))
            }
            Output::Granted(key) => format!("{key} granted"),
            Output::Queued(key) => format!("{key} queued"),
            Output::Refused(key, refusal) => format!("{key} {}", refusal_phrase(refusal)),
            Output::Talker(Some(talker)) => {
                format!("hear {}{}", talker.id.user(), marks(talker.urgency))
            }
            Output::Talker(None) => "silence".into(),
            Output::Inactive => "inactive".into(),
        });
        phrases.collect::<Vec<_>>().join(", ")
    }
}

#[test]
fn one_talks_and_the_others_are_told() {
    let mut rig = Rig::new("ab", |_| {});
    assert_eq!(rig.request('a', 0, None), "a: Granted, b: Taken a, hear a");
    assert_eq!(rig.request('b', 255, None), "b: Deny 1");
    assert_eq!(rig.release('b'), "b: Taken a");
    assert_eq!(rig.join('c', |_| {}), "c: Taken a");
    assert_eq!(rig.release('a'), "silence, a: Idle, b: Idle, c: Idle");
    assert_eq!(rig.last_to('b').kind, Kind::Idle { sequence: Some(4) });
    assert_eq!(rig.request('z', 0, None), "");
}

#[test]
fn a_repeated_grant_states_what_is_left_and_keeps_to_the_members_terms() {
    let mut rig = Rig::busy("a", |member| {
        member.max_priority = 5;
        member.ssrc = Some(Ssrc(7));
        member.floor_ssrc = Some(Ssrc(8));
    });
    rig.talk('a', 10_000);
    assert_eq!(rig.request('a', 9, None), "a: Granted");
    let expected = Kind::Granted {
        duration: Some(20),
        priority: Some(5),
        ssrc: Some(Ssrc(7)),
    };
    assert_eq!(rig.last_to('a').kind, expected);
    assert_eq!(rig.last_to('a').ssrc, Ssrc(8));
}

#[test]
fn an_implicit_request_is_granted_only_on_an_idle_floor() {
    let mut rig = Rig::new("", |_| {});
    let ssrc = rig.server.join(rig.now, 'a', Member::remote(id('a')), true);
    assert_eq!(ssrc, Some(Ssrc(101)));
    assert_eq!(rig.wait(1000), "a: Granted, hear a, a: Granted");
    let mut dispatcher = Member::remote(id('b'));
    dispatcher.may_pre_empt = true;
    assert_eq!(rig.server.join(rig.now, 'b', dispatcher, true), None);
    assert_eq!(rig.drain(), "b: Taken a");
}

#[test]
fn the_floor_is_freed_when_its_talker_falls_silent_or_leaves() {
    let mut rig = Rig::busy("ab", |_| {});
    assert_eq!(rig.wait(3999), "");
    assert_eq!(rig.wait(1), "silence, a: Idle, b: Idle");

    let mut rig = Rig::busy("ab", |_| {});
    rig.server.leave(rig.now, 'a');
    assert_eq!(rig.drain(), "silence, b: Idle");
    assert_eq!(rig.wait(29_999), ["b: Idle"; 9].join(", "));
    assert_eq!(rig.wait(1), "inactive");
}

#[test]
fn a_talker_over_the_limit_is_revoked_and_then_cut_off() {
    let mut rig = Rig::busy("a", |_| {});
    assert_eq!(rig.talk('a', 30_000), "a: Revoke 2");
    assert_eq!(rig.talk('a', 2750), "a: Revoke 2, a: Revoke 2");
    assert_eq!(rig.talk('a', 500), "silence, a: Idle");
    assert_eq!(rig.talk('a', 250), "a: Revoke 3");
    assert_eq!(rig.release('a'), "a: Idle");
    assert_eq!(rig.wait(1250), "");
}

#[test]
fn speech_without_permission_is_revoked_a_bounded_number_of_times() {
    let mut rig = Rig::busy("ab", |_| {});
    assert_eq!(rig.talk('b', 0), "b: Revoke 3");
    assert_eq!(rig.talk('a', 20_000), "b: Revoke 3, b: Revoke 3");
}

#[test]
fn the_queue_is_ordered_by_priority_and_then_by_arrival() {
    let mut rig = Rig::busy("abcd", queueing);
    assert_eq!(rig.request('b', 1, None), "b: Position 1");
    assert_eq!(rig.request('c', 1, None), "c: Position 2");
    assert_eq!(rig.request('d', 2, None), "d: Position 1");
    assert_eq!(rig.request('b', 1, None), "b: Position 2");
    rig.release('b');
    let ask = message(Kind::QueuePositionRequest, None);
    assert_eq!(rig.handle('b', ask.clone()), "b: Position 254");
    assert_eq!(rig.handle('c', ask), "c: Position 2");
    let handed_on = "d: Granted, a: Taken d, b: Taken d, c: Taken d, hear d";
    assert_eq!(rig.release('a'), handed_on);
    assert_eq!(rig.wait(3999), "d: Granted, d: Granted");
    rig.wait(1);
    assert_eq!(rig.talker(), Some('c'));
    assert_eq!(rig.talk('c', 3000), "");
}

#[test]
fn a_full_queue_turns_away_the_lowest_rank() {
    let mut rig = Rig::new("", |_| {});
    rig.key_up('a', Emergency);
    for key in ('A'..='Z').chain('1'..='6') {
        assert_eq!(rig.key_up(key, Normal), format!("{key} queued"));
    }
    assert_eq!(rig.key_up('b', Normal), "b denied 7");
    assert_eq!(rig.key_up('c', Emergency), "6 denied 7, c queued");
}

#[test]
fn only_a_higher_class_pre_empts() {
    let mut rig = Rig::busy("a", |_| {});
    rig.join('b', |member| member.may_pre_empt = true);
    rig.join('c', |member| member.may_pre_empt = true);
    assert_eq!(rig.request('b', 0, None), "a: Revoke 4");
    assert_eq!(rig.request('b', 0, None), "");
    rig.wait(2999);
    assert_eq!(rig.talker(), Some('a'));
    rig.wait(1);
    assert_eq!(rig.talker(), Some('b'));
    assert_eq!(rig.request('c', 255, None), "c: Deny 1");
    assert_eq!(rig.key_up('r', ImminentPeril), "b: Revoke 4, r queued");
}

#[test]
fn an_emergency_waits_only_a_moment_even_behind_another_pre_emption() {
    let mut rig = Rig::busy("a", |_| {});
    rig.join('b', |member| member.may_pre_empt = true);
    rig.request('b', 0, None);
    assert_eq!(rig.key_up('r', Emergency), "r queued");
    let taken_over = "r granted, a: Taken r!!, b: Taken r!!, hear r!!, b: Deny 1";
    assert_eq!(rig.wait(200), taken_over);
}

#[test]
fn claimed_urgency_counts_only_as_far_as_it_is_allowed() {
    for (allowed, claimed, heard) in [
        (Normal, Some(Emergency), "hear a"),
        (ImminentPeril, Some(Emergency), "hear a!"),
        (Emergency, Some(Emergency), "hear a!!"),
        (Emergency, None, "hear a!!"),
        (Emergency, Some(Normal), "hear a"),
    ] {
        let mut rig = Rig::new("a", |_| {});
        rig.allow('a', allowed);
        assert_eq!(rig.request('a', 0, claimed), format!("a: Granted, {heard}"));
    }
}

#[test]
fn an_upgrade_applies_to_a_member_who_is_already_talking_or_waiting() {
    let mut rig = Rig::busy("ab", queueing);
    assert_eq!(rig.request('b', 0, Some(Emergency)), "b: Position 1");
    assert_eq!(rig.allow('a', ImminentPeril), "b: Taken a!, hear a!");
    assert_eq!(rig.allow('a', Normal), "b: Taken a, hear a");
    assert_eq!(rig.allow('b', Emergency), "a: Revoke 4, b: Position 1");
}

#[test]
fn an_emergency_call_is_indicated_but_ranks_no_one_higher() {
    let mut rig = Rig::busy("ab", |_| {});
    rig.server.set_call_priority(Emergency);
    assert_eq!(rig.request('b', 0, Some(Emergency)), "b: Deny 1");
    assert_eq!(rig.release('a'), "silence, a: Idle!!, b: Idle!!");
}

#[test]
fn a_radio_is_overridden_at_once() {
    let mut rig = Rig::new("a", |member| member.urgency = Emergency);
    assert_eq!(rig.key_up('r', Normal), "r granted, a: Taken r, hear r");
    let taken_over = "r revoked 4, a: Granted, hear a!!";
    assert_eq!(rig.request('a', 0, None), taken_over);
    rig.server.release(rig.now, 'r');
    assert_eq!(rig.talker(), Some('a'));
}

#[test]
fn a_talking_radio_can_be_named_and_raised_and_has_only_the_talk_limit() {
    let mut rig = Rig::new("a", |member| member.urgency = Emergency);
    rig.key_up('r', Normal);
    assert_eq!(rig.key_up('r', Emergency), "a: Taken r!!, hear r!!");
    assert_eq!(rig.request('a', 9, None), "a: Deny 1");
    rig.server.rename('r', id(1001));
    assert_eq!(rig.wait(29_999), "a: Taken 1001!!, hear 1001!!");
    assert_eq!(rig.wait(1), "r revoked 2, silence, a: Idle");
}

#[test]
fn a_member_is_alone_only_without_radios() {
    let mut rig = Rig::with(Settings {
        radios_present: false,
        ..Settings::new(Ssrc(100))
    });
    rig.join('a', |_| {});
    assert_eq!(rig.request('a', 0, None), "a: Deny 3");
    assert_eq!(rig.join('r', |member| member.local = true), "");
    assert_eq!(rig.request('a', 0, None), "a: Granted, hear a");
}

#[test]
fn listeners_to_a_broadcast_and_receive_only_members_may_not_talk() {
    let mut rig = Rig::new("a", |member| member.receive_only = true);
    assert_eq!(rig.request('a', 0, None), "a: Deny 5");

    let mut rig = Rig::new("ab", |_| {});
    rig.server.set_broadcast('a');
    assert_eq!(rig.request('b', 0, None), "b: Deny 5");
    assert_eq!(rig.key_up('r', Normal), "r denied 5");
    rig.request('a', 0, None);
    let taken = rig.last_to('b');
    assert_eq!(taken.indicator, Some(Indicator(0x4000)));
    assert!(matches!(
        taken.kind,
        Kind::Taken {
            may_request: Some(false),
            ..
        }
    ));
}

#[test]
fn a_gateway_may_name_only_its_own_radios() {
    let mut rig = Rig::new("a", |_| {});
    rig.join('g', |member| {
        member.speaks_for = Some(SpeaksFor::new(|user| user.user() == "1001"));
    });
    for (key, user, heard) in [
        ('g', "1001", "1001"),
        ('g', "chief", "g"),
        ('a', "1001", "a"),
    ] {
        let (priority, user) = (None, Some(id(user)));
        rig.handle(key, message(Kind::Request { priority, user }, None));
        assert_eq!(rig.server.talker().unwrap().id, id(heard));
        rig.release(key);
    }
}

#[test]
fn replies_echo_track_info_and_users_behind_one_leg_are_told_apart() {
    let tracked = |first, reference| {
        codec::parse(&format!(
            "{first}cc0006 P 0b0e0107 756e6b6e 6f776e00 000000{reference}"
        ))
    };
    let mut rig = Rig::new("a", queueing);
    assert_eq!(rig.handle('a', tracked("80", "2a")), "a: Granted, hear a");
    assert_eq!(rig.last_to('a').track_info, tracked("80", "2a").track_info);
    assert_eq!(rig.handle('a', tracked("80", "2b")), "a: Deny 1");
    assert_eq!(rig.last_to('a').track_info, tracked("80", "2b").track_info);
    assert_eq!(rig.handle('a', tracked("84", "2b")), "a: Taken a");
    let released = "a: Ack 4 from 2, silence, a: Idle";
    assert_eq!(rig.handle('a', tracked("94", "2a")), released);
}

#[test]
fn limits_too_long_for_the_clock_never_run_out() {
    let mut rig = Rig::with(Settings {
        talk_limit: Duration::MAX,
        inactivity: Some(Duration::MAX),
        ..Settings::new(Ssrc(u32::MAX))
    });
    assert_eq!(rig.key_up('r', Normal), "r granted, hear r");
    assert_eq!(rig.server.deadline(), None);
}
