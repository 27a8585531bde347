//! Real participants and radios fight for one server's floor across a bad network.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::*;
use crate::mcptt::body::FloorOptions;

const USERS: u32 = 4;
const RADIOS: u32 = 2;
const TICK_MS: u64 = 50;

struct User {
    floor: Participant,
    /// It has asked, and has neither released nor been refused.
    wants: bool,
    playing: bool,
}

enum Packet {
    ToServer(u32, Vec<u8>),
    ToUser(u32, Vec<u8>),
}

struct Call {
    rng: fastrand::Rng,
    now: Instant,
    server: Server<u32>,
    users: BTreeMap<u32, User>,
    in_flight: Vec<(Instant, Packet)>,
    lossy: bool,
    /// Those who, by what the server has put out, have been granted and not yet lost the floor.
    granted: BTreeSet<u32>,
    grants: usize,
}

impl Call {
    fn new(seed: u64) -> Self {
        let now = Instant::now();
        let settings = Settings {
            talk_limit: ms(8000),
            ..Settings::new(Ssrc(100))
        };
        let mut call = Self {
            rng: fastrand::Rng::with_seed(seed),
            now,
            server: Server::new(now, settings),
            users: BTreeMap::new(),
            in_flight: Vec::new(),
            lossy: false,
            granted: BTreeSet::new(),
            grants: 0,
        };
        (0..USERS).for_each(|key| call.join(key));
        call.drain();
        call
    }

    fn join(&mut self, key: u32) {
        let member = Member {
            queueing: self.rng.bool(),
            may_pre_empt: key == 0,
            ..Member::remote(id(key))
        };
        let wants = self.rng.bool();
        self.granted.remove(&key);
        let start = match self.server.join(self.now, key, member, wants) {
            Some(ssrc) if self.rng.bool() => Start::Granted(Request::default(), Some(ssrc)),
            _ if wants => Start::Requested(Request::default()),
            _ => Start::Listening,
        };
        let options = FloorOptions::default();
        let user = User {
            floor: Participant::new(self.now, id(key), Ssrc(key), options, start),
            wants,
            playing: false,
        };
        self.users.insert(key, user);
    }

    fn act(&mut self) {
        let (now, key) = (self.now, self.rng.u32(..USERS + RADIOS));
        let urgencies = [Normal, Normal, Normal, ImminentPeril, Emergency];
        let urgency = self.rng.choice(urgencies).unwrap();
        let priority = self.rng.u8(..3);
        match (self.users.get_mut(&key), self.rng.u8(..10)) {
            (Some(user), 0..4) => {
                user.wants = true;
                user.floor.request(now, priority, urgency, None);
            }
            (Some(_), 4) => self.server.set_urgency(now, key, urgency),
            (Some(_), 5) => {
                self.users.remove(&key);
                // One who drives into a tunnel sends no BYE.
                if self.rng.bool() {
                    self.server.leave(now, key);
                    self.granted.remove(&key);
                }
            }
            (None, _) if key < USERS => self.join(key),
            (None, 0..4) => self.server.request(now, key, id(key), priority, urgency),
            _ => self.release(key),
        }
    }

    fn release(&mut self, key: u32) {
        if let Some(user) = self.users.get_mut(&key) {
            user.wants = false;
            user.floor.release(self.now);
        } else {
            self.server.release(self.now, key);
            self.granted.remove(&key);
        }
    }

    fn run(&mut self, for_ms: u64, lossy: bool) {
        self.lossy = lossy;
        for _ in 0..for_ms / TICK_MS {
            self.now += ms(TICK_MS);
            if lossy && self.rng.u8(..4) == 0 {
                self.act();
            }
            self.drain();
            self.deliver();
            self.speak();
            self.server.handle_timeout(self.now);
            for user in self.users.values_mut() {
                user.floor.handle_timeout(self.now);
            }
            self.drain();
        }
    }

    fn deliver(&mut self) {
        let now = self.now;
        for (_, packet) in self.in_flight.extract_if(.., |(at, _)| *at <= now) {
            let (Packet::ToServer(key, bytes) | Packet::ToUser(key, bytes)) = &packet;
            let message = &Message::parse_all(bytes)[0];
            match (&packet, self.users.get_mut(key)) {
                (Packet::ToServer(..), _) => self.server.handle_message(now, *key, message),
                (Packet::ToUser(..), Some(user)) => user.floor.handle_message(now, message),
                (Packet::ToUser(..), None) => {}
            }
        }
    }

    fn speak(&mut self) {
        let talker = self.server.talker().cloned();
        for (key, user) in &mut self.users {
            if user.floor.has_permission() {
                self.server.handle_speech(self.now, *key);
            }
            if let Some(talker) = talker.as_ref().filter(|talker| talker.key != *key) {
                user.floor.handle_speech(self.now, talker.ssrc);
            }
        }
    }

    fn transmit(&mut self, to: fn(u32, Vec<u8>) -> Packet, key: u32, message: &Message) {
        let copies = self.rng.choice([0, 1, 1, 1, 2]).unwrap();
        for _ in 0..if self.lossy { copies } else { 1 } {
            let delay = if self.lossy { self.rng.u64(..300) } else { 0 };
            let packet = to(key, message.to_bytes());
            self.in_flight.push((self.now + ms(delay), packet));
        }
    }

    fn drain(&mut self) {
        while let Some(output) = self.server.poll() {
            self.follow(output);
        }
        let mut sent = Vec::new();
        for (key, user) in &mut self.users {
            while let Some(event) = user.floor.poll() {
                match event {
                    Event::Send(message) => sent.push((*key, message)),
                    Event::Granted { .. } => assert!(user.wants && !user.playing),
                    Event::Queued => assert!(user.wants),
                    Event::Refused(_) => assert!(std::mem::take(&mut user.wants)),
                    Event::RemoteStarted { .. } => {
                        assert!(!std::mem::replace(&mut user.playing, true));
                    }
                    Event::RemoteUpdated { .. } => assert!(user.playing),
                    Event::RemoteEnded => assert!(std::mem::take(&mut user.playing)),
                }
            }
        }
        for (key, message) in sent {
            self.transmit(Packet::ToServer, key, &message);
        }
    }

    fn follow(&mut self, output: Output<u32>) {
        match output {
            Output::Send(key, message) => {
                match message.kind {
                    Kind::Granted { .. } => drop(self.granted.insert(key)),
                    Kind::Taken { .. } | Kind::Idle { .. } => drop(self.granted.remove(&key)),
                    _ => {}
                }
                self.transmit(Packet::ToUser, key, &message);
            }
            Output::Granted(key) => drop(self.granted.insert(key)),
            Output::Refused(key, _) => drop(self.granted.remove(&key)),
            Output::Talker(Some(talker)) => {
                assert_eq!(self.granted, BTreeSet::from([talker.key]));
                self.grants += 1;
            }
            Output::Talker(None) | Output::Queued(_) | Output::Inactive => {}
        }
    }
}

/// Names the seed of a failing run.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}", self.0);
        }
    }
}

#[test]
fn there_are_never_two_talkers_and_the_floor_never_stays_taken() {
    let mut grants = 0;
    for seed in (0..100).map(Seed) {
        let mut call = Call::new(seed.0);
        for _ in 0..3 {
            call.run(15_000, true);

            // Loss can leave a user believing in a grant that has ended, but not for long.
            call.run(4000, false);
            let talker = call.server.talker().map(|talker| talker.key);
            for (key, user) in &call.users {
                assert!(!user.floor.has_permission() || talker == Some(*key));
            }
        }

        // Even if half of them never let go.
        for key in 0..USERS + RADIOS {
            if call.rng.bool() {
                call.release(key);
                call.drain();
            }
        }
        call.run(12_000 * u64::from(USERS + RADIOS), false);
        assert_eq!(call.server.talker(), None);
        assert!(call.users.values().all(|user| !user.wants && !user.playing));
        assert!(
            call.users
                .values()
                .all(|user| user.floor.deadline().is_none())
        );
        grants += call.grants;
    }
    assert!(grants > 2000, "only {grants} grants were tried");
}
