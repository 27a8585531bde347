use std::net::SocketAddr;

use lmr_iwf_udp::testing::hex;

use super::*;
use crate::homebrew::{Login, Master, Message, Output, Peer};
use crate::settings::{LinkSettings, Password, Role};

pub const ID: u32 = 100_001;
const SALT: u32 = 0x9861_a5f2;

pub fn address(port: u16) -> SocketAddr {
    ([127, 0, 0, 1], port).into()
}

pub fn settings() -> LinkSettings {
    LinkSettings {
        role: Role::Peer,
        address: address(1),
        peer_id: ID,
        password: Password::new("passw0rd"),
        colour_code: 1,
        call_sign: "N0CALL".into(),
        options: Some("Type=HBlink;".into()),
    }
}

pub fn master() -> Master {
    Master::new(settings(), || Some(SALT))
}

/// A peer and a master joined in memory.
pub struct Pair {
    pub ends: [Box<dyn Login>; 2],
    pub now: Instant,
    /// How many more datagrams get through.
    pub budget: usize,
    pub wire: Vec<Vec<u8>>,
    /// All else that each end put out.
    pub seen: [Vec<Output>; 2],
}

impl Pair {
    pub fn new(peer: LinkSettings) -> Self {
        let now = Instant::now();
        Self {
            ends: [Box::new(Peer::new(peer, now)), Box::new(master())],
            now,
            budget: usize::MAX,
            wire: Vec::new(),
            seen: [Vec::new(), Vec::new()],
        }
    }

    pub fn run(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.ends
                .iter_mut()
                .for_each(|end| end.handle_timeout(self.now));
            while let Some((end, output)) =
                (0..2).find_map(|end| Some((end, self.ends[end].poll_output()?)))
            {
                let (own, other) = (address(2 - end as u16), address(1 + end as u16));
                match output {
                    Output::Send(message, to) if to == other && self.budget > 0 => {
                        self.budget -= 1;
                        let bytes = message.to_bytes();
                        self.ends[1 - end].handle_message(
                            Message::parse(&bytes).unwrap(),
                            own,
                            self.now,
                        );
                        self.wire.push(bytes);
                    }
                    output => self.seen[end].push(output),
                }
            }
            self.now += Duration::from_secs(1);
        }
    }

    /// The peer's and the master's.
    pub fn states(&self) -> [String; 2] {
        self.seen.each_ref().map(|seen| {
            let state = seen.iter().rev().find_map(|output| match output {
                Output::State(state) => Some(state.clone().err().unwrap_or("up".into())),
                _ => None,
            });
            state.unwrap_or_default()
        })
    }

    fn master_fault(&self) -> String {
        let fault = self.seen[1].iter().find_map(|output| match output {
            Output::Fault(who, what) => Some(format!("{who} {what}")),
            _ => None,
        });
        fault.unwrap()
    }
}

#[test]
fn the_digest_equals_hblinks() {
    let expected = "abd99e1743297d21f8602da4c1f5ac8891200fa241f5418e29c71f680b7bfcca";
    assert_eq!(settings().password.digest(SALT)[..], hex(expected));
}

#[test]
fn a_login_holds_and_carries_bursts_both_ways() {
    let mut pair = Pair::new(settings());
    pair.run(600);
    pair.ends.iter_mut().for_each(|end| end.send(block(ALARM)));
    pair.run(1);
    let expected = [Output::State(Ok(())), Output::Heard(block(ALARM))];
    assert_eq!(pair.seen[0], expected);
    assert_eq!(pair.seen[1][1..], expected);
}

#[test]
fn either_end_may_go_away_in_any_login_state() {
    for (datagrams, restarts) in (0..12).flat_map(|n| [(n, 0), (n, 1), (n, 2)]) {
        let mut pair = Pair::new(settings());
        pair.budget = datagrams;
        pair.run(3600);
        let [peer, master] = pair.states();
        assert_eq!(peer, "the master at 127.0.0.1:1 does not answer");
        assert!(master.starts_with("repeater 100001 has"), "{master}");
        match restarts {
            0 => pair.ends[0] = Box::new(Peer::new(settings(), pair.now)),
            1 => pair.ends[1] = Box::new(self::master()),
            _ => {}
        }
        pair.budget = usize::MAX;
        pair.run(5);
        assert_eq!(pair.states(), ["up", "up"]);
    }
}

#[test]
fn a_master_that_restarts_unnoticed_is_logged_in_to_again() {
    let mut pair = Pair::new(settings());
    pair.run(1);
    pair.ends[1] = Box::new(master());
    pair.run(7);
    assert_eq!(pair.seen[0].len(), 3);
    assert_eq!(pair.states(), ["up", "up"]);
}

#[test]
fn each_end_shows_that_the_other_has_closed() {
    for (end, words) in [(0, "has logged out"), (1, "is closing")] {
        let mut pair = Pair::new(settings());
        pair.run(1);
        pair.ends[end].close();
        pair.run(1);
        assert!(pair.states()[1 - end].ends_with(words));
    }
}

#[test]
fn a_refusal_is_explained_at_both_ends_and_retried_gently() {
    let password = Password::new("wrong");
    for (peer, words, datagrams) in [
        (
            LinkSettings {
                password,
                ..settings()
            },
            "password",
            4,
        ),
        (
            LinkSettings {
                peer_id: 5,
                ..settings()
            },
            "peer_id",
            2,
        ),
    ] {
        let mut pair = Pair::new(peer);
        pair.run(60);
        assert!(pair.states()[0].contains(words));
        assert!(pair.master_fault().contains(words));
        assert_eq!(pair.states()[1], "repeater 100001 has not logged in yet");
        assert_eq!(pair.wire.len(), 6 * datagrams);
    }
}

#[test]
fn a_stranger_can_neither_talk_nor_end_the_link() {
    let mut pair = Pair::new(settings());
    pair.run(1);
    for message in [
        Message::Login(ID),
        Message::Configuration(ID, vec![b' '; 294]),
        Message::Key(ID, [0; 32]),
        Message::Configuration(ID, vec![b' '; 294]),
        Message::Data(ID, block(ALARM)),
        Message::PeerClosing(ID),
        Message::MasterClosing(ID),
        Message::Nak(ID),
    ] {
        for end in &mut pair.ends {
            end.handle_message(message.clone(), address(3), pair.now);
        }
    }
    pair.run(60);
    let states = |seen: &Vec<Output>| {
        seen.iter()
            .filter(|o| matches!(o, Output::State(_)))
            .count()
    };
    assert_eq!(pair.seen.each_ref().map(states), [1, 2]);
    assert!(
        !pair
            .seen
            .iter()
            .flatten()
            .any(|output| matches!(output, Output::Heard(_)))
    );
}

#[test]
fn a_bare_mmdvmhost_is_told_to_use_dmrgateway() {
    let mut pair = Pair::new(settings());
    let hello = Message::parse(&[b"DMRC", &[b'1'; 115][..]].concat()).unwrap();
    pair.ends[1].handle_message(hello, address(3), pair.now);
    pair.run(1);
    assert!(pair.master_fault().contains("DMRGateway"));
}

#[test]
fn a_peer_id_that_starts_with_l_is_not_a_logout() {
    let mut pair = Pair::new(settings());
    pair.run(1);
    let message = Message::Configuration(0x4c00_0001, pair.wire[4][8..].to_vec());
    assert_eq!(Message::parse(&message.to_bytes()), Some(message));
}
