//! RTP and AMR-WB payloads, through a leg that feeds a radio and another leg.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use lmr_iwf::ids::{ChannelId, LegId, Ssrc, TransmissionId};
use lmr_iwf::media::payload::Payload;
use lmr_iwf::media::{
    Format, Leg, LegControl, LegSettings, Packing, RadioTarget, RtpStream, RtpTarget,
};

use crate::{pause, steps};

const PACKINGS: [Packing; 2] = [Packing::BandwidthEfficient, Packing::OctetAligned];
const RTP_HEADER: usize = 12;

pub fn leg(data: &[u8]) {
    let remote = SocketAddr::from(([127, 0, 0, 1], 4000));
    let settings = LegSettings {
        jitter: Duration::from_millis(60),
        amr_mode: 0,
        stream: RtpStream::shared(0),
    };
    let (mut leg, mut now) = (Leg::new(LegId(0), settings), Instant::now());
    for (action, bytes) in steps(data) {
        let choice = usize::from(bytes.first().copied().unwrap_or(0));
        let format = Format {
            payload_type: 97,
            packing: PACKINGS.get(choice % 3).copied(),
            modes: if choice & 4 == 0 { 0x1ff } else { 1 },
        };
        match action % 8 {
            0 => {
                round_trip(bytes.get(RTP_HEADER..).unwrap_or_default());
                leg.handle_packet(now, remote, bytes);
            }
            1 => {
                let by_level = choice & 8 != 0;
                leg.handle_control(
                    now,
                    LegControl::Configure {
                        remote,
                        format,
                        by_level,
                    },
                );
            }
            2 => leg.handle_control(now, route(now, remote, format)),
            3 => leg.handle_control(now, LegControl::Unroute),
            _ => {
                let end = now + pause(bytes);
                while let Some(deadline) = leg.deadline().filter(|&at| at <= end) {
                    now = now.max(deadline);
                    leg.handle_timeout(now);
                }
                now = end;
            }
        }
        while leg.poll().is_some() {}
    }
    leg.close(now);
}

fn route(since: Instant, remote: SocketAddr, format: Format) -> LegControl {
    LegControl::Route {
        since,
        radios: vec![RadioTarget {
            channel: ChannelId(0),
            transmission: TransmissionId(1),
        }],
        network: vec![RtpTarget {
            leg: LegId(1),
            remote,
            format,
            ssrc: Ssrc(1),
            stream: RtpStream::shared(1),
        }],
    }
}

fn round_trip(bytes: &[u8]) {
    for payload in PACKINGS
        .iter()
        .flat_map(|&packing| Payload::parse(bytes, packing))
    {
        for packing in PACKINGS {
            assert_eq!(
                Payload::parse(&payload.to_bytes(packing), packing).as_ref(),
                Ok(&payload)
            );
        }
    }
}
