//! A leg on a simulated clock.

use lmr_iwf_adapter::Frame;
use rtp_types::RtpPacketBuilder;

use super::*;
use crate::media::amr::{AmrFrame, Encoder};
use crate::media::resample::Upsampler;
use crate::media::testing::*;
use crate::media::{Packing, Spacing};

impl Machine for Leg {
    fn next_deadline(&self) -> Option<Instant> {
        self.deadline()
    }

    fn wake(&mut self, now: Instant) {
        self.handle_timeout(now);
    }

    fn output(&mut self, _: Instant) -> Option<Output> {
        self.poll()
    }
}

fn encode(frames: &[Frame], mode: u8) -> Vec<AmrFrame> {
    let (mut upsampler, mut encoder) = (Upsampler::default(), Encoder::default());
    let encode = |frame| encoder.encode(&upsampler.process(frame), mode);
    frames.iter().map(encode).collect()
}

fn datagram(ssrc: u32, sequence: u16, tick: u32, payload: &[u8]) -> Vec<u8> {
    let packet = RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(FORMAT.payload_type);
    let packet = packet.ssrc(ssrc).sequence_number(sequence);
    packet
        .timestamp(tick * 320)
        .payload(payload)
        .write_vec()
        .unwrap()
}

fn packed(frames: &[AmrFrame]) -> Vec<u8> {
    Payload::new(frames.to_vec()).to_bytes(Packing::BandwidthEfficient)
}

fn unconfigured() -> Rig<Leg> {
    let settings = LegSettings {
        jitter: Duration::from_millis(60),
        amr_mode: 2,
        stream: RtpStream::shared(0),
    };
    Rig::new(Leg::new(LegId(0), settings))
}

fn rig() -> Rig<Leg> {
    let mut rig = unconfigured();
    rig.configure(FORMAT, false);
    rig
}

/// A rig that sends to transmission 1 and to the leg that comes with it.
fn routed() -> (Rig<Leg>, RtpTarget) {
    let (mut rig, target) = (rig(), leg(1));
    rig.route(0, &[radio(1)], &[&target]);
    (rig, target)
}

impl Rig<Leg> {
    fn control(&mut self, control: LegControl) {
        self.input(|leg, now| leg.handle_control(now, control));
    }

    fn configure(&mut self, format: Format, by_level: bool) {
        self.control(LegControl::Configure {
            remote: SocketAddr::from(([127, 0, 0, 1], 4000)),
            format,
            by_level,
        });
    }

    fn route(&mut self, ms_ago: u64, radios: &[RadioTarget], network: &[&RtpTarget]) {
        self.control(LegControl::Route {
            since: self.now - Duration::from_millis(ms_ago),
            radios: radios.to_vec(),
            network: network.iter().copied().cloned().collect(),
        });
    }

    fn receive(&mut self, datagram: &[u8]) {
        let from = SocketAddr::from(([127, 0, 0, 1], 4444));
        self.input(|leg, now| leg.handle_packet(now, from, datagram));
    }

    /// One packet every 20 ms, numbered from `first`.
    fn talk(&mut self, ssrc: u32, first: u16, frames: &[AmrFrame]) {
        for (frame, index) in frames.chunks(1).zip(0..) {
            let tick = self.ms() as u32 / 20;
            self.receive(&datagram(
                ssrc,
                first.wrapping_add(index),
                tick,
                &packed(frame),
            ));
            self.wait(20);
        }
    }

    fn forwarded(&self, target: &RtpTarget) -> Vec<AmrFrame> {
        self.packets(target)
            .iter()
            .map(|packet| packet.frame)
            .collect()
    }

    fn speech_reports(&self) -> Vec<(u64, u32)> {
        self.find(|output| match output {
            Output::Leg(_, LegReport::Speech(ssrc)) => Some(ssrc.0),
            _ => None,
        })
    }
}

#[test]
fn speech_is_forwarded_untouched_and_decoded_for_radios_without_waiting() {
    let (mut rig, mut target, frames) = (rig(), leg(1), encode(&word(20), 8));
    target.format.packing = Some(Packing::OctetAligned);
    rig.route(0, &[radio(1)], &[&target]);
    rig.talk(1, u16::MAX - 5, &frames);

    let packets = rig.packets(&target);
    assert!(
        packets
            .iter()
            .map(|packet| packet.ms)
            .eq((0..400).step_by(20))
    );
    assert!(is_one_spurt(&packets));
    assert_eq!(rig.forwarded(&target), frames);
    assert!(loud(rig.fed(radio(1)).0).len() >= 19);
    assert_eq!(rig.speech_reports(), [(0, 1), (260, 1)]);
    assert_eq!(rig.machine.deadline(), None);
}

#[test]
fn twelve_frames_in_a_packet_all_pass() {
    let ((mut rig, target), frames) = (routed(), encode(&word(24), 0));
    for (packet, index) in frames.chunks(12).zip(0..) {
        rig.receive(&datagram(1, index, u32::from(index) * 12, &packed(packet)));
        rig.wait(240);
    }
    assert_eq!(rig.forwarded(&target), frames);
    assert!(is_one_spurt(&rig.packets(&target)));
}

#[test]
fn only_a_mode_that_the_target_forbids_is_encoded_again() {
    let (mut rig, mut target) = (rig(), leg(1));
    target.format.modes = 0b11;
    rig.route(0, &[], &[&target]);
    let allowed = encode(&word(2), 0);
    rig.talk(1, 0, &[encode(&word(15), 8), allowed.clone()].concat());

    let forwarded = rig.forwarded(&target);
    assert!(forwarded[..15].iter().all(|frame| frame.mode() == Some(1)));
    assert!(loud(decode(&rig.packets(&target)[..15])).len() >= 13);
    assert_eq!(forwarded[15..], allowed);
}

#[test]
fn reordering_is_mended_and_loss_is_concealed_after_the_jitter_time() {
    let ((mut rig, target), frames) = (routed(), encode(&word(12), 2));
    for index in [0, 2, 2, 1, 1, 3, 4, 6, 7, 8, 9, 5, 10, 11] {
        rig.receive(&datagram(
            1,
            index,
            index.into(),
            &packed(&[frames[usize::from(index)]]),
        ));
        rig.wait(20);
    }
    let mut expected = frames;
    expected[5] = AmrFrame::LOST;
    assert_eq!(rig.forwarded(&target), expected);
    let packets = rig.packets(&target);
    assert_eq!((packets[1].ms, packets[5].ms), (60, 200));
    assert!(is_one_spurt(&packets));
    assert!(rig.fed(radio(1)).0[5].level_db() > -30.0);
}

#[test]
fn silence_descriptors_keep_their_timing_and_reach_radios_as_silence() {
    let ((mut rig, target), frames) = (routed(), encode(&word(2), 2));
    let sid = AmrFrame::new(9, true, &[0x5a; 5]).unwrap();
    rig.talk(1, 0, &[frames[0], sid, AmrFrame::NO_DATA]);
    rig.wait(120);
    rig.talk(1, 3, &[sid]);
    rig.wait(60);
    rig.talk(1, 4, &frames[1..]);

    let packets = rig.packets(&target);
    let first = packets[0];
    let shape = packets.iter().map(|packet| {
        let tick = packet.timestamp.wrapping_sub(first.timestamp) / 320;
        (
            packet.sequence.wrapping_sub(first.sequence),
            tick,
            packet.marker,
        )
    });
    assert_eq!(
        shape.collect::<Vec<_>>(),
        [(0, 0, true), (1, 1, false), (2, 9, false), (3, 13, true)]
    );
    assert_eq!(rig.fed(radio(1)).0[1..4], vec![Frame::silence(); 3]);
}

#[test]
fn a_new_ssrc_or_sequence_passes_at_once_and_stragglers_do_not() {
    let ((mut rig, target), frames) = (routed(), encode(&word(12), 2));
    rig.talk(1, 100, &frames[..2]);
    rig.talk(2, 7, &frames[2..4]);
    rig.receive(&datagram(1, 102, 2, &packed(&frames[..1])));
    rig.talk(2, 30_000, &frames[4..6]);
    rig.talk(2, 29_990, &frames[6..8]);
    rig.wait(1000);
    rig.talk(2, 30_010, &frames[8..]);
    assert_eq!(rig.forwarded(&target), frames);
    assert_eq!(rig.packets(&target)[8].ms, 1160);
}

#[test]
fn strangers_other_payload_types_and_garbage_are_ignored() {
    let (mut rig, _) = routed();
    let good = datagram(1, 0, 0, &packed(&encode(&word(1), 2)));
    let stranger = SocketAddr::from(([127, 0, 0, 2], 4000));
    rig.input(|leg, now| leg.handle_packet(now, stranger, &good));
    rig.receive(&[&[0x80, 0][..], &good[2..]].concat());
    (0..good.len()).for_each(|length| rig.receive(&good[..length]));
    assert_eq!(rig.log, []);

    let mapped = "[::ffff:127.0.0.1]:9".parse().unwrap();
    rig.input(|leg, now| leg.handle_packet(now, mapped, &good));
    assert_eq!(rig.fed(radio(1)).0.len(), 1);
}

#[test]
fn damaged_packets_leave_the_leg_usable() {
    let ((mut rig, target), frames) = (routed(), encode(&word(3), 2));
    let mut random = fastrand::Rng::with_seed(4);
    for sequence in 0..1000 {
        let mut bytes = datagram(1, sequence, sequence.into(), &packed(&frames[..1]));
        bytes[random.usize(..14)] = random.u8(..);
        rig.receive(&bytes);
        rig.wait(random.u64(..40));
    }
    rig.wait(1000);
    rig.log.clear();
    rig.talk(1, 5000, &frames);
    assert_eq!(rig.forwarded(&target), frames);
}

#[test]
fn the_peers_packing_and_mode_request_shape_what_it_is_sent() {
    let (mut rig, mut back, frames) = (unconfigured(), leg(0), encode(&word(1), 2));
    back.format.packing = None;
    back.stream = rig.machine.settings.stream.clone();
    rig.configure(back.format, false);
    let payload = Payload {
        mode_request: 1,
        frames: frames.clone(),
    };
    rig.receive(&datagram(1, 0, 0, &payload.to_bytes(Packing::OctetAligned)));

    assert_eq!(back.mode(2), 1);
    let reply = back.packet(rig.now, frames[0], Spacing::First).unwrap();
    assert_eq!(
        Payload::parse(&reply[12..], Packing::OctetAligned),
        Ok(Payload::new(frames))
    );
}

#[test]
fn speech_that_overtakes_its_signalling_is_held_for_the_route() {
    let (mut rig, target, frames) = (unconfigured(), leg(1), encode(&word(12), 2));
    rig.talk(1, 0, &frames[..5]);
    rig.configure(FORMAT, false);
    rig.talk(1, 5, &frames[5..10]);
    rig.route(160, &[radio(1)], &[&target]);
    rig.talk(1, 10, &frames[10..]);
    rig.wait(1000);
    assert_eq!(rig.speech_reports(), [(100, 1)]);
    assert_eq!(rig.fed(radio(1)).0.len(), 10);
    assert_eq!(rig.forwarded(&target), frames[2..]);
    assert!(is_one_spurt(&rig.packets(&target)));
}

#[test]
fn a_sink_added_late_gets_the_first_word_and_catches_up() {
    let ((mut rig, first), second, frames) = (routed(), leg(2), encode(&sentence(4), 2));
    rig.talk(1, 0, &frames[..30]);
    rig.route(600, &[radio(2)], &[&first, &second]);
    rig.talk(1, 30, &frames[30..]);

    assert_eq!(rig.fed(radio(1)).1, Some(600));
    assert_eq!(rig.fed(radio(2)).0.len(), 160);
    assert_eq!(rig.forwarded(&first), frames);
    let late = rig.forwarded(&second);
    assert_eq!(late[..15], frames[..15]);
    assert_eq!(late[late.len() - 40..], frames[120..]);
}

#[test]
fn a_route_lingers_for_trailing_packets_but_not_for_the_next_talker() {
    let ((mut rig, _), frames) = (routed(), encode(&word(10), 2));
    rig.talk(1, 0, &frames[..2]);
    rig.control(LegControl::Unroute);
    rig.talk(1, 2, &frames[2..4]);
    rig.wait(920);
    assert_eq!(
        (rig.fed(radio(1)).0.len(), rig.fed(radio(1)).1),
        (4, Some(190))
    );

    rig.route(1000, &[radio(2)], &[]);
    rig.talk(1, 4, &frames[..1]);
    rig.control(LegControl::Unroute);
    rig.talk(2, 0, &frames[..3]);
    rig.route(500, &[radio(3)], &[]);
    rig.input(Leg::close);
    assert_eq!(
        (rig.fed(radio(2)).0.len(), rig.fed(radio(2)).1),
        (1, Some(1020))
    );
    assert_eq!(
        (rig.fed(radio(3)).0.len(), rig.fed(radio(3)).1),
        (3, Some(1080))
    );
}

#[test]
fn a_late_joiner_hears_the_end_unless_another_talker_takes_its_leg() {
    let (mut rig, frames) = (rig(), encode(&word(25), 2));
    let (kept, taken) = (leg(1), leg(2));
    rig.talk(1, 0, &frames);
    rig.route(500, &[], &[&kept, &taken]);
    rig.control(LegControl::Unroute);
    rig.wait(190);
    taken.packet(rig.now, frames[0], Spacing::First);
    rig.wait(1000);
    assert_eq!(rig.forwarded(&kept), frames);
    assert_eq!(rig.forwarded(&taken), frames[..10]);
    assert_eq!(rig.machine.deadline(), None);
}

#[test]
fn by_level_only_audible_speech_is_reported() {
    let mut rig = unconfigured();
    rig.configure(FORMAT, true);
    rig.talk(
        1,
        0,
        &encode(&[vec![Frame::silence(); 20], word(5)].concat(), 2),
    );
    assert_eq!(rig.speech_reports(), [(400, 1)]);
}
