//! A radio that is worked by CCDI.

use super::*;

const SET_UP: [&str; 4] = ["f0290CF", "q002F", "f03041A2", "f03031A3"];

fn tait() -> Config {
    config(json!({"ptt": "ccdi", "carrier": "ccdi", "signalling": "ccdi"}))
}

fn on_air(config: &Config) -> Rig<'_> {
    let mut rig = Rig::up(config);
    rig.command(talk(None));
    rig.wait(300);
    assert_eq!(rig.story(), "key, TransmitReady");
    assert!(rig.tait.keyed);
    rig.tait.commands.clear();
    rig
}

#[test]
fn a_radio_left_keyed_is_unkeyed_before_anything_else() {
    let config = tait();
    let mut rig = Rig::new(&config);
    rig.tait.keyed = true;
    rig.tait.receive(b"f02");
    rig.plug_in();
    rig.wait(1000);
    // What the last program left in its buffer spoils the first try.
    assert_eq!(rig.tait.commands[1..], SET_UP);
    assert_eq!((rig.story().as_str(), rig.tait.keyed), ("LinkUp", false));
}

#[test]
fn usb_that_vanishes_in_mid_transmission_is_unkeyed_first_on_its_return() {
    let config = tait();
    let mut rig = on_air(&config);
    rig.signal(Signal::Serial(Err("lost".into())));
    rig.wait(2000);
    assert_eq!(rig.story(), "unkey, Failed(lost), LinkDown(lost)");
    rig.plug_in();
    rig.wait(1000);
    assert_eq!(rig.tait.commands, SET_UP);
    assert_eq!((rig.story().as_str(), rig.tait.keyed), ("LinkUp", false));
}

#[test]
fn a_key_command_without_an_answer_times_out_is_named_and_is_undone() {
    let config = tait();
    let mut rig = Rig::up(&config);
    rig.tait.mute = true;
    rig.command(talk(None));
    rig.wait(990);
    assert!(rig.tait.keyed);
    rig.wait(10);
    assert!(!rig.tait.keyed);
    let story = rig.story();
    assert!(story.starts_with("key, unkey, Failed(the radio did not answer the command to key;"));
    assert!(story.contains("LinkDown"), "{story}");
}

#[test]
fn a_prompt_is_not_success() {
    let config = tait();
    let mut rig = Rig::up(&config);
    rig.tait.refuses = Some(("91", "006"));
    rig.command(talk(None));
    rig.wait(1000);
    let why = "the radio refused the command to key: its programming or state forbids it";
    assert_eq!(rig.story(), format!("key, unkey, Failed({why})"));
    assert_eq!(rig.tait.commands.last().unwrap(), SET_UP[0]);
}

#[test]
fn an_unkey_that_fails_is_tried_for_ever() {
    let config = tait();
    let spoilers: [fn(&mut Tait, bool); 2] = [
        |tait, on| tait.hung = on,
        |tait, on| tait.refuses = on.then_some(("90", "006")),
    ];
    for spoil in spoilers {
        let mut rig = on_air(&config);
        spoil(&mut rig.tait, true);
        rig.command(Command::Stop);
        rig.wait(60_000);
        let story = rig.story();
        assert!(
            story.contains("LinkDown") && story.contains("command to unkey"),
            "{story}"
        );
        assert!(rig.tait.keyed && !story.contains("LinkUp"));
        spoil(&mut rig.tait, false);
        rig.wait(4000);
        assert_eq!((rig.story().as_str(), rig.tait.keyed), ("LinkUp", false));
    }
}

#[test]
fn a_radio_that_restarts_is_set_up_again_whether_or_not_it_says_so() {
    let config = tait();
    for announced in [true, false] {
        let mut rig = Rig::up(&config);
        rig.tait.restart(announced);
        rig.wait(if announced { 1000 } else { 10_000 });
        rig.story();
        rig.tait.carrier(true);
        rig.tait.ring("12345", false);
        rig.capture(&speech(20));
        assert_eq!(rig.story(), "TalkStart 12345");
    }
}

#[test]
fn a_radio_that_is_switched_off_is_noticed() {
    let config = tait();
    let mut rig = Rig::up(&config);
    rig.tait.hung = true;
    rig.wait(11_000);
    assert!(rig.story().starts_with("LinkDown(the radio did not answer"));
}

#[test]
fn a_radio_without_selcall_still_comes_up() {
    let config = tait();
    let mut rig = Rig::new(&config);
    rig.tait.refuses = Some(("031", "006"));
    rig.plug_in();
    rig.wait(30_000);
    assert_eq!(rig.story(), "LinkUp");
}

#[test]
fn an_inhibited_transmitter_means_busy() {
    let config = tait();
    let mut rig = Rig::up(&config);
    rig.command(talk(None));
    rig.tait.progress("02");
    rig.wait(1000);
    assert_eq!(
        (rig.story().as_str(), rig.tait.keyed),
        ("key, unkey, Busy", false)
    );
}

#[test]
fn an_emergency_ring_is_an_alert_and_an_emergency_call() {
    let config = tait();
    let mut rig = Rig::up(&config);
    rig.tait.ring("12345", true);
    rig.tait.carrier(true);
    rig.capture(&speech(20));
    assert_eq!(rig.story(), "Alert 12345, TalkStart 12345 in emergency");
}

#[test]
fn shutting_down_waits_until_the_radio_has_unkeyed() {
    let config = tait();
    let mut rig = on_air(&config);
    rig.machine.shut_down(rig.now);
    assert!(!rig.machine.is_unkeyed());
    rig.wait(200);
    assert!(rig.machine.is_unkeyed() && !rig.tait.keyed);
}
