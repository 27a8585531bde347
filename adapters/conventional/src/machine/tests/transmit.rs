//! Keying and unkeying.

use super::*;

fn on_air(config: &Config) -> Rig<'_> {
    let mut rig = Rig::up(config);
    rig.command(talk(None));
    rig.wait(290);
    assert_eq!(rig.story(), "key");
    rig.wait(10);
    assert_eq!(rig.story(), "TransmitReady");
    rig
}

#[test]
fn speech_lies_between_the_key_up_delay_and_the_tail() {
    let config = config(json!({}));
    let mut rig = on_air(&config);
    (speech(5).into_iter()).for_each(|frame| rig.command(Command::Voice(frame)));
    rig.drains = false;
    rig.command(Command::Stop);
    rig.wait(500);
    rig.machine.handle_audio(AudioEvent::Drained, rig.now);
    rig.wait(90);
    assert_eq!(rig.story(), "");
    rig.wait(20);
    assert_eq!(rig.story(), "unkey, Stopped");
    assert_eq!(rig.played, speech(5));
}

#[test]
fn a_stop_before_the_radio_is_ready_unkeys_at_once() {
    let config = config(json!({}));
    let mut rig = Rig::up(&config);
    rig.command(talk(None));
    rig.command(Command::Stop);
    assert_eq!(rig.story(), "key, unkey, Stopped");
}

#[test]
fn even_the_first_instant_of_a_carrier_is_not_talked_over() {
    let config = config(json!({}));
    let mut rig = Rig::up(&config);
    rig.carrier(true);
    rig.command(talk(None));
    assert_eq!(rig.story(), "Busy");
}

#[test]
fn a_gateway_or_sound_card_that_hangs_leaves_no_radio_keyed() {
    let config = config(json!({}));
    let mut rig = on_air(&config);
    rig.wait(10_100);
    assert_eq!(rig.story(), "unkey, Failed(the speech stopped)");

    let mut rig = on_air(&config);
    rig.drains = false;
    rig.command(Command::Stop);
    rig.wait(2100);
    assert_eq!(rig.story(), "unkey, Failed(the audio port stopped playing)");
}

#[test]
fn vox_is_tripped_by_a_tone_before_the_first_word() {
    let config = config(json!({"ptt": "vox", "carrier": "level"}));
    let rig = on_air(&config);
    assert_eq!(rig.played.len(), 15);
    assert!(rig.played.iter().all(|f| (f.level_db() + 13.0).abs() < 0.1));
}

/// Whatever the radio, the cables and the gateway do, in any order.
#[test]
fn every_transmission_gets_one_end_and_the_radio_is_left_unkeyed() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (ptt, signalling) =
            [("ccdi", "mdc1200"), ("rts", "kenwood"), ("ccdi", "ccdi")][seed as usize % 3];
        let config = config(json!({"ptt": ptt, "signalling": signalling}));
        let mut rig = Rig::up(&config);
        let (mut asked, mut talking) = (false, false);
        for step in 0..200 {
            match random.u8(..12) {
                _ if step == 199 => {
                    rig.tait.mute = false;
                    rig.plug_in();
                    rig.wait(70_000);
                }
                0 | 1 if !std::mem::replace(&mut asked, true) => rig.command(talk(None)),
                2 => rig.command(Command::Stop),
                3 => rig.carrier(random.u8(..3) == 0),
                4 => rig.capture(&speech(random.i16(5..20))),
                5 => rig.command(super::signalling::acknowledge()),
                6 => {
                    let alphabet = b"\r\x02\x03.$*,grpeI0123\xFF";
                    let noise = (0..40).map(|_| alphabet[random.usize(..alphabet.len())]);
                    rig.signal(Signal::Received(noise.collect()));
                }
                7 => rig.tait.mute = random.u8(..4) == 0,
                8 if random.u8(..4) == 0 => rig.signal(Signal::Serial(Err("lost".into()))),
                9 if !rig.machine.is_up() => rig.plug_in(),
                _ => rig.wait(random.u32(..800)),
            }
            for line in rig.story.drain(..) {
                if ["Stopped", "Busy", "Failed"]
                    .iter()
                    .any(|end| line.starts_with(end))
                {
                    assert!(std::mem::take(&mut asked), "seed {seed}: {line}");
                } else if line.starts_with("Talk") {
                    assert_eq!(line.starts_with("TalkStart"), !talking, "seed {seed}");
                    talking = line != "TalkEnd";
                } else {
                    assert!(line != "key" || !talking, "seed {seed}");
                }
            }
        }
        assert!(
            !asked && !rig.tait.keyed && rig.machine.is_unkeyed(),
            "seed {seed}"
        );
    }
}
