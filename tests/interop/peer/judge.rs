//! tshark and xmllint judge a record of what the gateway sent.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::line::{Sip, Transport};
use super::media::Datagrams;

/// What a tool prints. It must succeed.
pub fn run(command: &mut Command) -> String {
    let missing = format!("{:?} is installed", command.get_program());
    let output = command.output().expect(&missing);
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Fails unless tshark reads each packet as what it is, down to the last layer, and has no remark.
pub fn dissect(transport: Transport, sip: &[Sip], floor: &Datagrams, rtp: &Datagrams) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let texts: Datagrams = sip.iter().map(|sip| sip.0.clone().into()).collect();
    let carrier = if transport == Transport::Tcp {
        "-T"
    } else {
        "-u"
    };
    let kinds = [
        (carrier, 5060, &texts),
        ("-u", 5002, floor),
        ("-u", 5004, rtp),
    ];
    let captures = kinds.map(|(carrier, port, packets)| {
        let [dump, capture] =
            ["txt", "pcap"].map(|end| folder.path().join(format!("{port}.{end}")));
        let lines = packets.iter().map(|packet| format!("0000 {packet:02x?}\n"));
        let text = lines.collect::<String>().replace(['[', ',', ']'], "");
        fs::write(&dump, text).expect("it is writable");
        run(Command::new("text2pcap")
            .args(["-q", carrier, &format!("{port},{port}")])
            .args([&dump, &capture]));
        capture
    });
    let all = folder.path().join("all.pcap");
    run(Command::new("mergecap").arg("-aw").arg(&all).args(captures));
    let fields = [
        "sip.Call-ID",
        "sdp.media.media",
        "rtcp.app.name",
        "amr.wb.toc.ft",
        "_ws.expert.message",
    ];
    let table = run(Command::new("tshark")
        .args([
            "-n",
            "-d",
            "udp.port==5002,rtcp",
            "-d",
            "udp.port==5004,rtp",
        ])
        .args(["-d", "rtp.pt==97,amr", "-o", "amr.mode:Wideband AMR"])
        .args(["-o", "amr.encoding.version:RFC 3267 BW-efficient"])
        .args(fields.iter().flat_map(|field| ["-e", field]))
        .args(["-T", "fields", "-r"])
        .arg(all));

    let sip_rows = sip.iter().map(|message| {
        let has_sdp = message.0.contains("Content-Type: application/sdp");
        let media = if has_sdp { "audio,application" } else { "" };
        let call_id = message.header("Call-ID").expect("a Call-ID");
        format!("{call_id}\t{media}\t\t\t")
    });
    let floor_rows = floor.iter().map(|_| "\t\tMCPT\t\t".into());
    let rtp_rows = rtp.iter().map(|_| "\t\t\t2\t".into());
    let expected: Vec<String> = sip_rows.chain(floor_rows).chain(rtp_rows).collect();
    assert_eq!(table.lines().collect::<Vec<_>>(), expected);
}

/// Fails unless xmllint accepts every body but the SDP.
pub fn validate(sip: &[Sip]) {
    let schemas = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/schemas");
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    for message in sip {
        let bodies = message.bodies();
        let documents = bodies.iter().filter(|(kind, _)| kind != "application/sdp");
        let declared = message.0.matches("<?xml").count();
        assert_eq!(documents.clone().count(), declared, "{}", message.0);
        for (kind, body) in documents {
            let schema = match kind.as_str() {
                "application/vnd.3gpp.mcptt-info+xml" => Some("mcpttinfo.xsd"),
                "application/vnd.3gpp.mcptt-location-info+xml" => Some("mcpttLocationInfo.xsd"),
                "application/pidf+xml" => Some("pidf-mcptt.xsd"),
                "application/resource-lists+xml" => Some("resource-lists.xsd"),
                // We have no schema for it, so it is only checked to be well formed.
                "application/simple-filter+xml" => None,
                _ => panic!("a body of type {kind}"),
            };
            fs::write(&file, body).expect("it is writable");
            run(Command::new("xmllint")
                .current_dir(&schemas)
                .args(["--nonet", "--noout"])
                .args(schema.iter().flat_map(|schema| ["--schema", schema]))
                .arg(file.path()));
        }
    }
}

#[test]
#[ignore = "needs tshark"]
#[should_panic(expected = "Malformed")]
fn a_speech_frame_that_is_cut_short_fails_the_test() {
    let header = [0x80, 97, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1];
    let packet = [&header[..], &[0xf1, 0x7f], &[0xff; 30]].concat();
    dissect(Transport::Udp, &[], &Vec::new(), &vec![packet]);
}

#[test]
#[ignore = "needs xmllint and ../shared"]
#[should_panic(expected = "fails to validate")]
fn a_body_that_breaks_its_schema_fails_the_test() {
    validate(&[Sip(
        "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
        <?xml version='1.0'?><mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><stray/></mcpttinfo>"
            .into(),
    )]);
}
