use super::*;
use crate::ids::Ssrc;
use crate::media::Packing;

fn parse(media: &str) -> Result<Description, BodyError> {
    let head = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\n";
    Description::parse(format!("{head}{media}").as_bytes())
}

/// Floor control with every option.
fn floor(address: &str) -> Floor {
    let options = FloorOptions {
        queueing: true,
        priority: Some(9),
        implicit_request: true,
        granted: true,
        ssrc: Some(Ssrc(u32::MAX)),
        floor_ssrc: Some(Ssrc(2)),
    };
    let address = address.parse().unwrap();
    Floor { address, options }
}

fn answer(offer: &Description) -> String {
    let audio = "192.0.2.9:4000".parse().unwrap();
    let answer = offer.answer(audio, Some(floor("192.0.2.9:4002")));
    let origin = Origin {
        session_id: 7,
        version: 2,
    };
    let text = String::from_utf8(answer.to_bytes(origin)).unwrap();
    text.replace("\r\n", "\n")
}

#[test]
fn an_offer_reads_back_with_ipv6_and_a_floor_on_another_host() {
    let audio = "[2001:db8::1]:4000".parse().unwrap();
    for floor in [None, Some(floor("[2001:db8::2]:4002"))] {
        let offer = Description::offer(audio, floor);
        let body = offer.to_bytes(Origin::default());
        assert_eq!(Description::parse(&body), Ok(offer));
    }
}

#[test]
fn an_answer_keeps_the_lines_and_adds_no_option() {
    let offer = parse(
        "a=sendonly\nm=video 5004 RTP/AVP 31\n\
         m=application 5002 udp MCPTT\na=fmtp:MCPTT MCPTT mc_priority=5:mc_queueing\n\
         m=audio 5006 RTP/SAVP 96\na=rtpmap:96 AMR-WB/16000\n\n\
         m=audio 5000 RTP/AVP 0 96 97 98\nc=IN IP4 192.0.2.2\n\
         a=rtpmap:96 AMR-WB/16000\na=fmtp:96 crc=1\n\
         a=rtpmap:97 amr-wb/16000/1\na=fmtp:97 mode-set=0, 2,99; Octet-Align=1; crc=0\n\
         a=rtpmap:98 AMR-WB/16000",
    )
    .unwrap();
    assert_eq!(offer.audio.to_string(), "192.0.2.2:5000");
    assert_eq!(offer.floor.unwrap().address.to_string(), "192.0.2.1:5002");
    assert_eq!(
        answer(&offer),
        "v=0\no=- 7 2 IN IP4 192.0.2.9\ns=-\nc=IN IP4 192.0.2.9\nt=0 0\n\
         m=video 0 RTP/AVP 31\n\
         m=application 4002 udp MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=5\n\
         m=audio 0 RTP/SAVP 96\n\
         m=audio 4000 RTP/AVP 97\ni=speech\na=rtpmap:97 AMR-WB/16000\n\
         a=fmtp:97 octet-align=1;mode-set=0,2;max-red=0\na=ptime:20\na=maxptime:240\na=recvonly\n"
    );
}

#[test]
fn floor_control_is_used_only_if_both_sides_want_it() {
    let declined = parse("m=audio 5000 RTP/AVP 99\nm=application 0 udp MCPTT").unwrap();
    assert_eq!(declined.floor, None);
    assert!(answer(&declined).ends_with("m=application 0 udp MCPTT\n"));
    assert!(!answer(&parse("m=audio 5000 RTP/AVP 99").unwrap()).contains("MCPTT"));

    let offer = Description::offer(declined.audio, Some(floor("192.0.2.1:5002")));
    let body = offer.answer(offer.audio, None).to_bytes(Origin::default());
    assert!(body.ends_with(b"m=application 0 udp MCPTT\r\n"));
}

#[test]
fn the_packing_is_unknown_only_if_nothing_states_it() {
    for (attributes, packing) in [
        ("", None),
        ("a=fmtp:99 octet-align=1", Some(Packing::OctetAligned)),
        (
            "a=rtpmap:99 AMR-WB/16000",
            Some(Packing::BandwidthEfficient),
        ),
    ] {
        let description = parse(&format!("m=audio 5000 RTP/AVP 99\n{attributes}")).unwrap();
        assert_eq!(description.format.packing, packing);
    }
}

#[test]
fn no_speech_is_sent_to_the_unspecified_address() {
    let held = parse("m=audio 5000 RTP/AVP 99\nc=IN IP4 0.0.0.0").unwrap();
    assert_eq!(held.direction, Direction::SendOnly);
}

#[test]
fn unusable_speech_is_refused_with_its_cause() {
    use BodyError::*;
    let amr = "m=audio 5000 RTP/AVP 99\na=rtpmap:99 AMR-WB/16000\na=fmtp:99";
    for (media, error) in [
        ("m=audio 0 RTP/AVP 99", NoAudio),
        ("m=application 5002 udp MCPTT", NoAudio),
        ("m=audio 5000 RTP/SAVP 99", SrtpOnly),
        ("m=audio 5000 RTP/AVP 0", NoAmrWb),
        ("m=audio 5000 RTP/AVP 98 99", NoAmrWb),
        ("m=audio 5000 RTP/AVP 99\na=rtpmap:99 AMR/8000", NoAmrWb),
        (&format!("{amr} robust-sorting=1"), NoAmrWb),
        (&format!("{amr} interleaving=4"), NoAmrWb),
        (&format!("{amr} mode-set=200"), NoAmrWb),
        (
            "m=audio 5000 RTP/AVP 99\nc=IN IP4 mc.example",
            BodyError::value("the IP address in c=", "mc.example"),
        ),
    ] {
        assert_eq!(parse(media), Err(error), "{media}");
    }
}
