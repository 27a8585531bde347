//! DMR, P25 and MCPTT in one talkgroup, with real AMBE+2 and IMBE speech.
#![cfg(feature = "soft-vocoder")]

use lmr_iwf::adapter::{Frame, Priority, Settings};
use lmr_iwf::sim::server::{DISPATCHER, Notice, Server, Turn};
use lmr_iwf::sim::speech::{ALIKE, likeness};
use lmr_iwf_dmr::sim as dmr;
use lmr_iwf_p25_dfsi::sim as p25;
use lmr_iwf_vocoder::{Codec, Reply, Request, Vocoder, VocoderSettings};

use crate::rtp::serve;
use crate::site::mcptt_id;
use crate::support::{Gateway, answer, own_address, question, within};

const FIRE: u16 = 101;

/// A system, and the radio ID of its talker.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Side {
    Dmr = 2001,
    P25 = 1001,
    Mcptt = 9001,
}

fn vocoder(codec: Codec) -> Box<dyn Vocoder> {
    let soft = Settings::new(serde_json::json!({"kind": "soft"}));
    let table = soft.parse().expect("a vocoder's table");
    let checked = VocoderSettings::check(Some(&table), codec, &soft);
    checked.expect("a build with the software vocoder").open()
}

/// What a P25 radio's vocoder makes of these requests: coded frames, or samples.
async fn imbe(requests: impl Iterator<Item = Request>) -> (Vec<Vec<u8>>, Vec<i16>) {
    let (mut vocoder, mut frames, mut samples) = (vocoder(Codec::Imbe), Vec::new(), Vec::new());
    for request in requests {
        vocoder.request(request);
        match vocoder.reply().await {
            Reply::Encoded(bits) => frames.push(bits),
            Reply::Decoded(frame) => samples.extend(frame.samples()),
            Reply::Down(_) | Reply::Up => {}
        }
    }
    (frames, samples)
}

struct Patch {
    _gateway: Gateway,
    server: Server,
    dmr: dmr::System,
    p25: p25::Station,
}

impl Patch {
    async fn start() -> Self {
        let dmr = dmr::System::start(dmr::Role::Peer, own_address(), 2, vocoder(Codec::Ambe2));
        let (mut dmr, p25) = (dmr.expect("a link"), p25::Station::start().expect("ports"));
        let soft = "vocoder = { kind = 'soft' }\n";
        let channels = [
            ("dmr", dmr.channel_toml() + soft),
            ("p25", p25.channel_toml() + soft + "own_id = 9000"),
        ];
        let number = Side::Mcptt as u32;
        let numbers = format!("private_calls.numbers.{number} = '{DISPATCHER}'");
        let (_gateway, server) = serve(&channels, &numbers).await;
        within(dmr.linked(true)).await;
        Self {
            _gateway,
            server,
            dmr,
            p25,
        }
    }

    async fn talk(&mut self, side: Side, emergency: bool, said: &[i16]) {
        let source = side as u32;
        match side {
            Side::Dmr => {
                let mut link = dmr::LinkControl::default();
                (link.source, link.destination, link.emergency) = (source, FIRE.into(), emergency);
                self.dmr.talk(link, said).await;
            }
            Side::P25 => {
                let mut link = p25::LinkControl::new(source, p25::To::Group(FIRE));
                link.emergency = emergency;
                // The silence pushes the last word out of the encoder.
                let frames = Frame::split(said).chain(vec![Frame::silence(); 2]);
                let (frames, _) = imbe(frames.map(Request::Encode)).await;
                self.p25.talk(link, &frames).await.expect("a station");
            }
            Side::Mcptt => {
                self.server.set_policy(|p| p.emergency = emergency);
                assert_eq!(self.server.talk(said).await, Turn::Finished);
            }
        }
    }

    /// Checks the talker and talkgroup of the next over. Gives its emergency flag and speech.
    async fn listen(&mut self, side: Side, talker: u32) -> Option<(bool, Vec<i16>)> {
        Some(match side {
            Side::Dmr => {
                let dmr::Heard::Call(link, samples) = self.dmr.heard().await? else {
                    return None;
                };
                assert_eq!((link.source, link.destination), (talker, FIRE.into()));
                (link.emergency, samples)
            }
            Side::P25 => {
                let heard = self.p25.heard().await.ok()?;
                let link = heard.link?;
                assert_eq!((link.source, link.to), (talker, p25::To::Group(FIRE)));
                let (_, samples) = imbe(heard.frames.into_iter().map(Request::Decode)).await;
                (link.emergency, samples)
            }
            Side::Mcptt => {
                let over = self.server.over().await;
                assert_eq!(over.talker, mcptt_id(talker));
                (over.priority == Priority::Emergency, over.samples)
            }
        })
    }

    /// One side says the first phrase. The others must hear that, and not the second.
    async fn over(&mut self, from: Side, emergency: bool, [said, other]: [Vec<i16>; 2]) {
        within(self.talk(from, emergency, &said)).await;
        let mut overs = Vec::new();
        for to in [Side::Dmr, Side::P25, Side::Mcptt] {
            if to != from {
                let heard = within(self.listen(to, from as u32)).await;
                overs.push((to, heard.expect("a call with link control")));
            }
        }
        // Judged last, because it keeps the simulators from running.
        for (to, (urgent, heard)) in overs {
            let (right, wrong) = (likeness(&said, &heard), likeness(&other, &heard));
            let verdict = format!("{from:?} to {to:?}: {right:.2}, and {wrong:.2} for other words");
            println!("{verdict}");
            assert!(right >= ALIKE && wrong < ALIKE, "{verdict}");
            assert_eq!(urgent, emergency, "{from:?} to {to:?}");
        }
    }
}

#[tokio::test]
async fn each_side_is_understood_on_the_others_under_its_own_id() {
    let mut patch = Patch::start().await;
    patch.over(Side::Dmr, false, [question(), answer()]).await;
    patch.over(Side::P25, false, [answer(), question()]).await;
    patch.over(Side::Mcptt, false, [question(), answer()]).await;
}

#[tokio::test]
async fn a_radios_emergency_reaches_mcptt_and_the_other_radio_system() {
    for side in [Side::Dmr, Side::P25] {
        let mut patch = Patch::start().await;
        patch.over(side, true, [question(), answer()]).await;
        let notice = within(patch.server.notice()).await;
        assert_eq!(notice, Notice::Emergency(mcptt_id(side as u32)));
    }
}

#[tokio::test]
async fn an_mcptt_emergency_reaches_both_radio_systems() {
    let mut patch = Patch::start().await;
    patch.over(Side::Mcptt, true, [answer(), question()]).await;
}
