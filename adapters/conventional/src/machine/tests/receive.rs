//! From carrier and audio to overs.

use super::*;

#[test]
fn the_very_first_over_is_whole_even_if_its_carrier_is_late() {
    let (config, said) = (config(json!({})), speech(50));
    let mut rig = Rig::up(&config);
    rig.capture(&said[..4]);
    rig.over(&[said[4..].to_vec()]);
    assert_eq!(rig.story(), "TalkStart ?, TalkEnd");
    assert_eq!(rig.voice, said);
}

#[test]
fn a_flicker_of_carrier_neither_starts_an_over_nor_ends_one() {
    let config = config(json!({}));
    let mut rig = Rig::up(&config);
    for (flicker, expected) in [(true, ""), (false, "TalkStart ?")] {
        rig.carrier(!flicker);
        rig.wait(100);
        rig.carrier(flicker);
        rig.wait(30);
        rig.carrier(!flicker);
        rig.wait(100);
        assert_eq!(rig.story(), expected);
    }
}

#[test]
fn the_squelch_tail_is_cut() {
    let config = config(json!({"squelch_tail_ms": 200, "debounce_ms": 0}));
    let mut rig = Rig::up(&config);
    rig.carrier(true);
    rig.capture(&speech(30));
    rig.carrier(false);
    assert_eq!(rig.story(), "TalkStart ?, TalkEnd");
    assert_eq!(rig.voice, speech(20));
}

#[test]
fn carrier_by_level_keeps_a_soft_start_and_bridges_pauses() {
    let config = config(json!({"carrier": "level"}));
    let mut rig = Rig::up(&config);
    let soft = vec![Frame::new([100; 160]); 5];
    rig.capture(&[soft.clone(), speech(10), silence(90), speech(10)].concat());
    assert_eq!(rig.story(), "TalkStart ?");
    rig.wait(2000);
    assert_eq!(rig.story(), "TalkEnd");
    assert_eq!(rig.voice, [soft, speech(10), speech(10)].concat());
}

#[test]
fn our_own_tail_is_no_over_but_a_quick_reply_is() {
    let config = config(json!({}));
    let mut rig = Rig::up(&config);
    for (frames, expected) in [(5, ""), (25, "TalkStart ?, TalkEnd")] {
        rig.command(talk(None));
        rig.carrier(true);
        rig.capture(&speech(25));
        rig.command(Command::Stop);
        rig.wait(100);
        assert_eq!(rig.story(), "key, TransmitReady, unkey, Stopped");
        rig.over(&[speech(frames)]);
        assert_eq!(rig.story(), expected);
    }
}

#[test]
fn a_carrier_that_never_closes_is_timed_out_shown_and_transmitted_over() {
    for carrier in ["cts", "level"] {
        let config = config(json!({"carrier": carrier}));
        let mut rig = Rig::up(&config);
        rig.carrier(true);
        rig.capture(&speech(9100));
        let fault = "Fault(the carrier has been on for 180 s; ignoring it until it drops)";
        assert_eq!(rig.story(), format!("TalkStart ?, TalkEnd, {fault}"));

        rig.command(talk(None));
        rig.capture(&speech(25));
        rig.command(Command::Stop);
        rig.capture(&speech(100));
        assert_eq!(rig.story(), "key, TransmitReady, unkey, Stopped");

        rig.carrier(false);
        rig.wait(2100);
        rig.over(&[speech(10)]);
        assert!(rig.story().starts_with("TalkStart"));
    }
}

#[test]
fn a_lost_sound_card_ends_the_over_and_takes_the_channel_down_once() {
    let config = config(json!({}));
    let mut rig = Rig::up(&config);
    rig.carrier(true);
    rig.capture(&speech(10));
    for _ in 0..2 {
        (rig.machine).handle_audio(AudioEvent::Down("no card".into()), rig.now);
        rig.wait(500);
    }
    assert_eq!(rig.story(), "TalkStart ?, TalkEnd, LinkDown(no card)");
    rig.command(talk(None));
    assert_eq!(rig.story(), "Failed(the channel is down)");
}

#[test]
fn levels_and_carrier_are_reported_only_to_a_monitor() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    rig.over(&[silence(1)]);
    assert_eq!(rig.story(), "");
    rig.command(Command::Monitor);
    rig.carrier(true);
    rig.capture(&silence(1));
    rig.carrier(false);
    assert_eq!(rig.story(), "Carrier(true), Level(-96.0), Carrier(false)");
}
