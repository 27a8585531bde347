use super::*;
use crate::media::Tone;

/// A rig whose adapter answers nothing by itself.
fn manual() -> Rig<Station> {
    let mut rig = rig();
    rig.machine.answers = false;
    rig
}

#[test]
fn a_slow_transmitter_loses_no_word_and_then_no_frame_waits() {
    let (mut rig, speech) = (manual(), sentence(3));
    rig.transmit(1, talk(Some(9)));
    rig.speak(1, &speech[..25]);
    rig.wait(7);
    rig.event(Event::TransmitReady);
    rig.speak(1, &speech[25..]);

    let aired = rig.aired();
    assert_eq!((aired[0].0, aired[1].0), (507, 527));
    assert_eq!(loud(rig.aired_frames()), loud(speech.clone()));
    assert_eq!(aired.last(), Some(&(2387, speech[119].clone())));
    rig.finish(1);
    assert_eq!(rig.story(), ["0 key 9", "2407 Stop"]);
}

#[test]
fn gain_applies_to_what_is_transmitted() {
    let mut rig = rig_with(|settings| settings.tx_gain_db = -6.0);
    rig.transmit_whole(1, talk(None), &word(1));
    assert!((rig.aired()[0].1.level_db() - word(1)[0].level_db() + 6.0).abs() < 0.01);
}

#[test]
fn gaps_are_filled_with_silence_and_add_no_delay() {
    let mut rig = rig();
    rig.transmit(1, talk(None));
    rig.wait(300);
    assert_eq!(rig.aired(), [], "nothing is filled before the first speech");
    for _ in 0..20 {
        let start = rig.ms();
        rig.speak(1, &word(5));
        let aired = rig.aired();
        let word_times = aired[aired.len() - 5..].iter().map(|(ms, _)| ms - start);
        assert_eq!(word_times.collect::<Vec<_>>(), [0, 20, 40, 60, 80]);
        for _ in 0..3 {
            rig.feed(1, &[Frame::silence()]);
            rig.wait(161);
        }
    }
    let (frames, ticks) = (rig.aired().len() as u64, (rig.ms() - 300) / 20);
    assert!(
        (ticks - 20..=ticks + 1).contains(&frames),
        "{frames} in {ticks}"
    );
}

#[test]
fn a_clock_that_runs_fast_for_minutes_gets_bounded_delay() {
    // With pauses the delay stays near nothing; without any, the quietest frames have to go.
    for (speech, most_delay) in [(sentence(200), 100), (word(8000), 600)] {
        let mut rig = rig();
        rig.transmit(1, talk(None));
        for frame in speech.chunks(1) {
            rig.feed(1, frame);
            rig.wait_for(Duration::from_micros(19_600));
        }
        rig.finish(1);
        rig.wait(most_delay);
        assert!(rig.is_idle());
        assert!(
            rig.aired().len() as u64 <= rig.ms() / 20 + 2,
            "faster than real time"
        );
        if most_delay == 100 {
            assert_eq!(loud(rig.aired_frames()), loud(speech));
        }
    }
}

#[test]
fn a_backlog_that_arrives_in_one_piece_is_not_taken_for_drift() {
    let (mut rig, speech) = (rig(), word(400));
    rig.transmit(1, talk(None));
    rig.speak(1, &speech[..10]);
    rig.feed(1, &speech[10..200]);
    rig.speak(1, &speech[200..]);
    rig.finish(1);
    rig.wait(5000);
    assert_eq!(rig.aired_frames(), speech);
}

#[test]
fn speech_waits_for_a_talking_radio_and_an_empty_burst_never_keys() {
    let mut rig = rig();
    rig.event(Event::TalkStart(talk(Some(1))));
    rig.transmit_whole(1, talk(Some(8)), &[]);
    rig.transmit_whole(2, emergency(Some(9)), &word(5));
    rig.hear(&word(10));
    rig.event(Event::TalkEnd);
    rig.wait(1000);
    assert_eq!(rig.story()[1..], ["200 end 1", "200 key 9", "280 Stop"]);
    assert_eq!(rig.aired_frames(), word(5));
}

#[test]
fn only_an_emergency_pre_empts_a_radio() {
    let mut rig = rig_with(|settings| settings.capabilities.pre_emption = true);
    rig.event(Event::TalkStart(talk(Some(1))));
    rig.transmit(1, talk(Some(9)));
    rig.hear(&word(5));
    rig.control(ChannelControl::RaisePriority(
        TransmissionId(1),
        Priority::Emergency,
    ));
    assert_eq!(rig.story()[1..], ["100 key 9"]);
}

#[test]
fn nothing_pre_empts_a_radio_in_an_emergency() {
    let mut rig = rig_with(|settings| settings.capabilities.pre_emption = true);
    rig.event(Event::TalkStart(emergency(Some(1))));
    rig.transmit_whole(1, emergency(Some(9)), &word(1));
    rig.hear(&word(50));
    assert_eq!(rig.aired_frames(), []);
    rig.event(Event::TalkEnd);
    rig.wait(1000);
    assert_eq!(rig.aired_frames(), word(1));
}

#[test]
fn a_radios_emergency_is_not_lent_to_the_transmission_that_it_interrupts() {
    let mut rig = rig_with(|settings| settings.capabilities.pre_emption = true);
    rig.transmit(1, talk(Some(9)));
    rig.event(Event::TalkStart(emergency(Some(1))));
    rig.control(ChannelControl::RaisePriority(
        TransmissionId(1),
        Priority::Emergency,
    ));
    let raises = rig
        .find(|output| matches!(output, Output::Command(Command::RaisePriority(_))).then_some(()));
    assert_eq!(raises, []);
}

#[test]
fn the_urgent_cuts_in_then_the_rest_go_on_with_tones_first() {
    let mut rig = rig();
    rig.transmit_whole(1, talk(Some(1)), &word(10));
    rig.transmit_whole(2, talk(Some(2)), &word(1));
    rig.control(ChannelControl::Tone(Tone::Busy, talk(None)));
    rig.wait(90);
    rig.transmit_whole(3, emergency(Some(3)), &word(1));
    rig.wait(5000);

    let story = rig.story();
    let keys: Vec<_> = story
        .iter()
        .filter_map(|line| line.split(" key ").nth(1))
        .collect();
    assert_eq!(keys, ["1", "3", "?", "1", "2"]);
    let (cut, tone) = (word(10), Tone::Busy.frames());
    assert_eq!(
        rig.aired_frames(),
        [&cut[..5], &word(1), &tone, &cut[5..], &word(1)].concat()
    );
}

#[test]
fn a_busy_channel_is_tried_again_with_what_is_left() {
    let mut rig = rig();
    rig.transmit_whole(1, talk(Some(9)), &word(10));
    rig.wait(90);
    rig.event(Event::TransmitEnded(TransmitEnd::Busy));
    rig.wait(2000);
    assert_eq!(rig.story(), ["0 key 9", "590 key 9", "670 Stop"]);
    assert_eq!(rig.aired_frames(), word(10));
}

#[test]
fn speech_that_never_gets_the_channel_is_given_up_later_if_urgent() {
    for (talk, seconds) in [(talk(None), 30), (emergency(None), 120)] {
        let mut rig = manual();
        rig.transmit_whole(1, talk, &word(10));
        while rig.faults().is_empty() {
            assert!(rig.ms() < 200_000);
            rig.event(Event::TransmitEnded(TransmitEnd::Busy));
            rig.wait(1000);
        }
        assert_eq!(rig.ms() / 1000, seconds + 1);
        assert!(rig.is_idle());
    }
}

#[test]
fn a_failure_is_named_in_words_and_the_next_transmission_goes_on() {
    let mut rig = manual();
    rig.transmit(1, talk(Some(1)));
    rig.transmit(2, talk(Some(2)));
    rig.event(Event::TransmitEnded(TransmitEnd::Failed(
        "no service".into(),
    )));
    assert_eq!(rig.faults(), ["cannot transmit: no service"]);
    assert_eq!(rig.story(), ["0 key 1", "0 fault", "0 key 2"]);
}

#[test]
fn a_radio_that_answers_nothing_is_timed_out_and_unkeyed() {
    let mut rig = manual();
    rig.transmit_whole(1, talk(Some(9)), &word(10));
    rig.wait(60_000);
    assert_eq!(
        rig.story(),
        [
            "0 key 9",
            "10000 Stop",
            "10000 fault",
            "15000 fault",
            "15000 Stop"
        ]
    );
    assert!(rig.is_idle());
}

#[test]
fn a_feed_that_dies_unkeys_and_keys_again_only_for_speech() {
    let mut rig = rig();
    rig.transmit(1, talk(Some(9)));
    rig.speak(1, &word(1));
    rig.wait(7980);
    rig.speak(1, &word(1));
    rig.wait(60_000);
    assert_eq!(
        rig.story(),
        [
            "0 key 9",
            "5000 Stop",
            "5000 fault",
            "8000 key 9",
            "13000 Stop",
            "13000 fault"
        ]
    );
    assert!(rig.is_idle());
}

#[test]
fn the_transmit_limit_ends_an_endless_burst_for_good() {
    let mut rig = rig_with(|settings| settings.transmit_limit = Duration::from_secs(2));
    rig.transmit(1, talk(Some(9)));
    rig.speak(1, &word(200));
    assert_eq!(rig.story(), ["0 key 9", "2000 Stop", "2000 fault"]);
}

#[test]
fn a_shutdown_unkeys_at_once() {
    let mut rig = rig();
    rig.transmit_whole(1, talk(Some(1)), &word(50));
    rig.transmit_whole(2, talk(Some(2)), &word(50));
    rig.transmit_whole(3, talk(Some(3)), &word(50));
    rig.wait(100);

    rig.input(|station, now| station.channel.close(now));
    rig.wait(5000);
    assert_eq!(rig.story(), ["0 key 1", "100 Stop"]);
}

#[test]
fn a_link_that_drops_unkeys_and_only_alert_tones_wait_for_it() {
    let mut rig = manual();
    rig.transmit(1, talk(Some(1)));
    rig.event(Event::TransmitReady);
    rig.event(Event::LinkDown(String::new()));
    let unkeyed = Output::Channel(ChannelReport::Transmitting(false));
    assert!(rig.log.contains(&(0, unkeyed)));
    rig.speak(1, &word(5));
    rig.transmit_whole(2, emergency(Some(2)), &word(5));
    rig.control(ChannelControl::Tone(Tone::Busy, talk(None)));
    rig.control(ChannelControl::Tone(Tone::Alert, emergency(None)));
    rig.wait(3_600_000);
    rig.machine.answers = true;
    rig.event(Event::LinkUp);
    rig.wait(5000);
    assert_eq!(rig.story()[1], "0 Stop");
    assert_eq!(rig.aired_frames(), Tone::Alert.frames());
}

#[test]
fn a_full_queue_drops_the_least_urgent() {
    let mut rig = rig();
    rig.event(Event::TalkStart(talk(Some(99))));
    for id in 1..=16 {
        rig.transmit_whole(id, talk(Some(id as u32)), &word(1));
    }
    rig.transmit_whole(17, emergency(Some(17)), &word(1));
    rig.event(Event::TalkEnd);
    let story = rig.story();
    assert_eq!(story[1..4], ["0 fault", "0 end 1", "0 key 17"]);
    assert_eq!(story[story.len() - 2], "0 key 15");
}
