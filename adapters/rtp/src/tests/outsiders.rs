//! What other programs make of our packets, and we of theirs.

use lmr_iwf_udp::testing::{sample, shell, tshark};

use super::*;

/// G.711 as sox decodes it. `law` is `ul` or `al`.
fn sox(law: &str, bytes: &[u8]) -> Vec<i16> {
    let pcm = shell(&format!("sox -t {law} -r 8000 -c 1 - -t s16 -L -"), bytes);
    let (pairs, _) = pcm.as_chunks();
    pairs.iter().copied().map(i16::from_le_bytes).collect()
}

#[test]
#[ignore = "needs ../shared/samples and sox"]
fn an_over_captured_from_dvmbridge_arrives_whole() {
    let packets = sample("rtp/dvmbridge-pcmu");
    let payloads: Vec<u8> = packets.iter().flat_map(|(_, p)| p[12..].to_vec()).collect();
    let said = sox("ul", &payloads);
    assert_eq!(said.len(), 234 * 160);
    for keying in ["packets", "level"] {
        let (mut bench, mut clock) = (Bench::new(json!({"keying": keying})), 0);
        for (time, packet) in &packets {
            bench.wait(time - std::mem::replace(&mut clock, *time));
            bench.feed(packet);
        }
        let events = bench.settle();
        assert_eq!(signals(&events), over(&[]), "{keying}");
        let heard = speech(&events);
        let (spoken, rest) = said.split_at(heard.len());
        assert!(heard == spoken, "{keying}");
        assert!(rest.is_empty() || keying == "level");
        assert!(Frame::split(rest).all(|frame| frame.level_db() < -60.0));
    }
}

#[test]
#[ignore = "needs tshark and sox"]
fn tshark_reads_our_packets_and_sox_our_audio_in_both_laws() {
    let levels = [1000, -5000, 20_000];
    for (codec, payload_type, law) in [("pcmu", "0", "ul"), ("pcma", "8", "al")] {
        let mut bench = Bench::new(json!({"codec": codec}));
        bench.transmit(&levels);
        let fields = "rtp.version rtp.p_type rtp.marker _ws.expert.message rtp.seq rtp.timestamp \
                      rtp.payload";
        let rows = tshark(&bench.sent, fields);
        assert_eq!(rows.len(), levels.len());
        let number = |row: &[String], at: usize| row[at].parse::<usize>().unwrap();
        for (count, (row, level)) in rows.iter().zip(levels).enumerate() {
            let marker = if count == 0 { "1" } else { "0" };
            assert_eq!(row[..4], ["2", payload_type, marker, ""]);
            assert_eq!(number(row, 4), number(&rows[0], 4) + count);
            assert_eq!(number(row, 5), number(&rows[0], 5) + count * 160);
            let samples = sox(law, &hex(&row[6].replace(':', "")));
            assert_eq!(samples.len(), 160);
            assert!((samples[0] - level).abs() <= level.abs() / 16, "{level}");
        }
    }
}
