//! tshark opens the gateway's own capture.

use std::collections::BTreeSet;
use std::process::Command;

use http_body_util::BodyExt;
use hyper::Request;
use tokio::net::UdpSocket;

use crate::peer::judge::run;
use crate::site::{FIRE, Site};
use crate::support::http::{self, Http, with_token};
use crate::support::{answer, question, within};

const WITH_SECRETS: &str = "MESSAGE sip:participating@iwf.example.org SIP/2.0\r\n\
    Via: SIP/2.0/UDP 127.0.0.1:9;rport;branch=z9hG4bK1\r\nMax-Forwards: 70\r\n\
    From: <sip:ana@mc.example.org>;tag=1\r\nTo: <sip:gateway@iwf.example.org>\r\n\
    Call-ID: with-secrets\r\nCSeq: 1 MESSAGE\r\n\
    Proxy-Authorization: Digest response=\"hunter2\"\r\n\
    Content-Type: application/vnd.3gpp.mcptt-info+xml\r\nContent-Length: 48\r\n\r\n\
    <mcptt-access-token>hunter2</mcptt-access-token>";

#[tokio::test]
#[ignore = "needs tshark"]
async fn tshark_reads_sip_floor_control_and_speech_both_ways_and_finds_no_secret() {
    let site = Site::start_with(http::SECTION).await;
    let request = with_token(Request::post("/api/capture?seconds=600"));
    let mut body = Http::of(&site.gateway)
        .await
        .open(request, "")
        .await
        .into_body();
    let gateway = site.gateway.sip()[0].socket;
    let socket = UdpSocket::bind((gateway.ip(), 0)).await.unwrap();

    site.tetra.talk(7004, FIRE, &question()).await;
    within(site.server.over()).await;
    within(site.server.talk(&answer())).await;
    socket
        .send_to(WITH_SECRETS.as_bytes(), gateway)
        .await
        .unwrap();
    let mut capture = Vec::new();
    let has = |capture: &[u8], text: &str| String::from_utf8_lossy(capture).contains(text);
    while !has(&capture, "</mcptt-access-token>") {
        let frame = within(body.frame()).await.unwrap().unwrap();
        capture.extend(frame.into_data().unwrap());
    }
    assert!(!has(&capture, "hunter2"));

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    let fields = [
        "ip.checksum.status",
        "udp.checksum.status",
        "frame.protocols",
        "sip.Call-ID",
        "sip.Method",
        "sip.Status-Code",
        "rtcp.app.name",
        "rtp.ssrc",
    ];
    let table = run(Command::new("tshark")
        .args(["-n", "--enable-heuristic", "rtcp_udp"])
        .args([
            "-o",
            "ip.check_checksum:TRUE",
            "-o",
            "udp.check_checksum:TRUE",
        ])
        .args(fields.iter().flat_map(|field| ["-e", field]))
        .args(["-T", "fields", "-r"])
        .arg(file.path()));
    let rows = |text: &'static str| table.lines().filter(move |row| row.contains(text));
    // Both checksums are good, and nothing is left as bare UDP.
    let known = [":udp:sip", ":udp:rtcp", ":udp:rtp"].map(|layers| rows(layers).count());
    assert_eq!(
        known.iter().sum::<usize>(),
        table.lines().count(),
        "{table}"
    );
    assert!(
        table.lines().all(|row| row.starts_with("1\t1\t")),
        "{table}"
    );
    for text in ["\tINVITE\t", "\t200\t", "xml\twith-secrets", "\tMCPT\t"] {
        assert!(rows(text).next().is_some(), "no {text:?} in\n{table}");
    }
    let talkers: BTreeSet<_> = rows(":udp:rtp")
        .map(|row| row.rsplit('\t').next())
        .collect();
    assert_eq!(talkers.len(), 2, "{table}");
}
