//! tshark judges the floor messages that the participant and the server send.

use std::process::Command;
use std::time::{Duration, Instant};

use lmr_iwf::adapter::Priority;
use lmr_iwf::ids::{McpttId, Ssrc};
use lmr_iwf::mcptt::body::FloorOptions;
use lmr_iwf::mcptt::floor::{
    Event, Kind, Member, Message, Output, Participant, Server, Settings, Start,
};

/// Our short name for each of tshark's fields.
const FIELDS: &[(&str, &str)] = &[
    ("subtype", "rtcp.app.subtype"),
    ("from", "rtcp.ssrc.identifier"),
    ("priority", "rtcp.app_data.mcptt.priority"),
    ("duration", "rtcp.app_data.mcptt.duration"),
    ("deny", "rtcp.app_data.mcptt.rej_cause.floor_deny"),
    ("revoke", "rtcp.app_data.mcptt.rej_cause.floor_revoke"),
    ("position", "rtcp.app_data.mcptt.queue_pos_inf"),
    ("level", "rtcp.app_data.mcptt.queue_pri_lev"),
    ("talker", "rtcp.mcptt.granted_partys_id"),
    ("may_request", "rtcp.app_data.mcptt.perm_to_req_floor"),
    ("user", "rtcp.app_data.mcptt.user_id"),
    ("sequence", "rtcp.app_data.mcptt.msg_seq_num"),
    ("source", "rtcp.app_data.mcptt.source"),
    ("acked", "rtcp.app_data.mcptt.msg_type"),
    ("ssrc", "rtcp.app_data.mcptt.rtcp"),
    ("reference", "rtcp.app_data.mcptt.floor_participant_ref"),
    ("indicator", "rtcp.app_data.mcptt.floor_ind"),
    ("expert", "_ws.expert.message"),
];

fn id(user: &str) -> McpttId {
    McpttId::parse(&format!("sip:{user}@x.org")).expect("a valid ID")
}

fn run(command: &mut Command) -> String {
    let output = command
        .output()
        .expect("tshark and text2pcap are installed");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// The fields that tshark finds in each message. An expert warning shows as one more.
fn decode(messages: &[Message]) -> Vec<String> {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let (dump, capture) = (folder.path().join("in.txt"), folder.path().join("f.pcap"));
    let line = |message: &Message| {
        let octets = message.to_bytes().into_iter();
        let octets: String = octets.map(|octet| format!(" {octet:02x}")).collect();
        format!("0000{octets}\n")
    };
    std::fs::write(&dump, messages.iter().map(line).collect::<String>()).expect("it is writable");
    run(Command::new("text2pcap")
        .args(["-q", "-u", "5000,5002"])
        .args([&dump, &capture]));
    let table = run(Command::new("tshark")
        .args(["-n", "-d", "udp.port==5002,rtcp", "-T", "fields", "-r"])
        .arg(&capture)
        .args(FIELDS.iter().flat_map(|(_, field)| ["-e", field])));
    let describe = |row: &str| {
        let found = FIELDS.iter().zip(row.split('\t'));
        let found = found.filter(|(_, value)| !value.is_empty());
        let found: Vec<_> = found
            .map(|((name, _), value)| format!("{name}={value}"))
            .collect();
        found.join(" ")
    };
    table.lines().map(describe).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_all_that_a_participant_sends() {
    let now = Instant::now();
    let options = FloorOptions {
        queueing: true,
        ..FloorOptions::default()
    };
    let mut floor = Participant::new(now, id("gw"), Ssrc(1), options, Start::Listening);
    floor.request(now, 5, Priority::Emergency, Some(id("1001")));
    let (position, priority) = (1, 5);
    let mut queued = Message::new(Ssrc(2), Kind::QueuePositionInfo { position, priority });
    queued.ack_required = true;
    floor.handle_message(now, &queued);
    floor.handle_timeout(now + Duration::from_secs(5));
    floor.release(now + Duration::from_secs(5));

    let sent = std::iter::from_fn(|| floor.poll()).filter_map(|event| match event {
        Event::Send(message) => Some(message),
        _ => None,
    });
    assert_eq!(
        decode(&sent.collect::<Vec<_>>()),
        [
            "subtype=0 from=0x00000001 priority=5 user=sip:1001@x.org indicator=5120",
            "subtype=10 from=0x00000001 source=0 acked=9",
            "subtype=8 from=0x00000001",
            "subtype=4 from=0x00000001 user=sip:1001@x.org indicator=5120",
        ]
    );
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_all_that_the_server_sends() {
    let now = Instant::now();
    let mut server = Server::new(now, Settings::new(Ssrc(16)));
    let member = Member {
        queueing: true,
        ..Member::remote(id("ana"))
    };
    server.join(now, 'a', member, false);
    // A request at priority 5 that came through a non-controlling function, as its reference 42.
    let request = b"\x80\xcc\0\x07\0\0\0\x01MCPT\0\x02\x05\0\x0b\x0e\x01\x07unknown\0\0\0\0\x2a";
    let request = &Message::parse_all(request)[0];
    server.handle_message(now, 'a', request);
    server.request(now, 'r', id("1001"), 0, Priority::ImminentPeril);
    let mut release = Message::new(Ssrc(1), Kind::Release { user: None });
    release.ack_required = true;
    server.handle_message(now, 'a', &release);
    server.handle_message(now, 'a', request);
    server.set_broadcast('r');
    server.handle_message(now, 'a', request);

    let sent = std::iter::from_fn(|| server.poll()).filter_map(|output| match output {
        Output::Send(_, message) => Some(message),
        _ => None,
    });
    let from = "from=0x00000010";
    assert_eq!(
        decode(&sent.collect::<Vec<_>>()),
        [
            format!("subtype=5 {from} sequence=1 indicator=33792"),
            format!("subtype=1 {from} priority=5 duration=30 ssrc=17 reference=42 indicator=33792"),
            format!("subtype=6 {from} revoke=4 reference=42 indicator=33792"),
            format!("subtype=10 {from} source=2 acked=4"),
            format!(
                "subtype=2 {from} talker=sip:1001@x.org may_request=1 sequence=2 ssrc=18 \
                 indicator=3072"
            ),
            format!("subtype=9 {from} position=1 level=5 reference=42 indicator=3072"),
            format!("subtype=3 {from} deny=5 reference=42 indicator=19456"),
        ]
    );
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_identities_with_every_amount_of_padding() {
    let users = [1, 2, 3, 4, 245].map(|n| id(&"a".repeat(n)));
    let taken = |user: &McpttId| Kind::Taken {
        talker: Some(user.clone()),
        may_request: None,
        sequence: Some(7),
        ssrc: None,
    };
    let sent: Vec<_> = users
        .iter()
        .map(|user| Message::new(Ssrc(1), taken(user)))
        .collect();
    let expected = |user| format!("subtype=2 from=0x00000001 talker={user} sequence=7");
    assert_eq!(
        decode(&sent),
        users.iter().map(expected).collect::<Vec<_>>()
    );
}
