//! For the adapters' tests.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use lmr_iwf_adapter::{Event, Host, Kind, Port, Settings};

/// The bytes that these hex digits stand for. Spaces do not count.
pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.chars().filter(|c| *c != ' ');
    let digits: Vec<_> = digits.map(|c| c.to_digit(16).expect("hex")).collect();
    (digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8)).collect()
}

/// The packets in a file of `../shared/samples`, each with its time in milliseconds.
pub fn sample(name: &str) -> Vec<(u64, Vec<u8>)> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/samples");
    let text = std::fs::read_to_string(format!("{folder}/{name}.hex")).expect("a sample");
    let read = |line: &str| {
        let words: Vec<_> = line.split(' ').collect();
        (words[0].parse().expect("a time"), hex(words[2]))
    };
    (text.lines().filter(|line| !line.starts_with('#')).map(read)).collect()
}

/// Fails the test if `future` takes far longer than it should.
pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(Duration::from_secs(30), future).await;
    outcome.expect("an outcome in time")
}

/// Runs a channel in a task of its own, and gives the gateway's end.
pub fn run(kind: Kind, settings: &Settings) -> Host {
    let adapter = kind.configure(settings).expect("valid settings");
    let (port, host) = Port::pair();
    tokio::spawn(async move { adapter.run(port).await });
    host
}

/// All the speech among these events.
pub fn speech(events: &[Event]) -> Vec<i16> {
    let frames = events.iter().filter_map(|event| match event {
        Event::Voice(frame) => Some(*frame.samples()),
        _ => None,
    });
    frames.flatten().collect()
}

/// The events other than speech.
pub fn signals(events: &[Event]) -> Vec<Event> {
    let is_signal = |event: &&Event| !matches!(event, Event::Voice(_));
    events.iter().filter(is_signal).cloned().collect()
}

/// What a shell script prints when given this input. It must succeed.
pub fn shell(script: &str, input: &[u8]) -> Vec<u8> {
    let mut command = Command::new("sh");
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = piped.args(["-c", script]).spawn().expect("a shell");
    let mut stdin = child.stdin.take().expect("a pipe");
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().expect("our own child")
    });
    assert!(output.status.success(), "{script}");
    output.stdout
}

/// These space-separated fields of each RTP packet, as tshark reads them.
pub fn tshark(packets: &[Vec<u8>], fields: &str) -> Vec<Vec<String>> {
    let line = |packet: &Vec<u8>| {
        let bytes: String = packet.iter().map(|byte| format!(" {byte:02x}")).collect();
        format!("0000{bytes}\n")
    };
    let dump: String = packets.iter().map(line).collect();
    // It would take payload type 100 for Cisco's named events.
    let script = format!(
        "text2pcap -q -u 5000,5002 - - | tshark -n -r - -d udp.port==5002,rtp \
         --disable-protocol rtpevent -T fields -e {}",
        fields.replace(' ', " -e ")
    );
    let table = String::from_utf8(shell(&script, dump.as_bytes())).expect("text");
    let row = |line: &str| line.split('\t').map(str::to_owned).collect();
    table.lines().map(row).collect()
}
