//! The MCPTT system that the real gateway faces in these tests.
//!
//! SIPp follows one Call-ID through one script, so each step of a test is a run of its own. The
//! test holds the server's address meanwhile: it records what the gateway sends there, and passes
//! each run its messages unchanged.
#![allow(clippy::panic, reason = "this is how a test fails")]

pub mod judge;
mod line;
pub mod media;
mod scenario;

use std::fs::{self, File};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::{Child, Command};
use tokio::time::{sleep, timeout};

pub use self::line::Transport;
use self::line::{Line, Sip};
use self::media::Media;
use self::scenario::Parts;
use crate::support::{Gateway, LIMIT, own_address, within};

/// Parts that a step adds to those of `sipp/parts.txt`.
pub type Keys<'a> = &'a [(&'a str, &'a str)];

/// The function that SIPp plays. The gateway is the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Controlling,
    Participating,
}

/// What SIPp needs to go on with an exchange.
#[derive(Debug, Default)]
pub struct Dialog {
    call_id: String,
    from: String,
    to: String,
    target: String,
    cseq: u32,
    /// The gateway's request or final response that opened it.
    pub opening: Sip,
}

pub struct Peer {
    pub gateway: Gateway,
    pub media: Media,
    role: Role,
    transport: Transport,
    front: Line,
    /// All that the gateway has sent, less its retransmissions.
    record: Vec<Sip>,
    /// Those that no run of SIPp has taken yet.
    waiting: Vec<Sip>,
    calls: u32,
}

impl Peer {
    /// Starts a gateway whose configuration ends with `rest`.
    pub async fn start(role: Role, transport: Transport, rest: &str) -> Self {
        let front = Line::open(transport).await;
        let (scheme, address) = (transport.name(), front.address());
        let config = format!(
            r#"
            gateway = {{ id = "sip:gateway@iwf.example.org", organisation = "County Fire" }}
            sip.listen = ["{scheme}://127.0.0.1:0"]
            media = {{ ports = "any", jitter_ms = 500 }}
            [servers.county]
            address = "{scheme}://{address}"
            domain = "mc.example.org"
            probe_interval_s = 0
            {rest}"#
        );
        Self {
            gateway: Gateway::start(&config).await,
            media: Media::open().await,
            role,
            transport,
            front,
            record: Vec::new(),
            waiting: Vec::new(),
            calls: 0,
        }
    }

    /// SIPp sends a request outside any dialog.
    pub async fn send(&mut self, scenario: &str, keys: Keys<'_>) -> Dialog {
        let (us, them) = self.identities();
        self.calls += 1;
        let mut dialog = Dialog {
            call_id: format!("call-{}", self.calls),
            from: format!("<{us}>;tag=sipp"),
            to: format!("<{them}>"),
            target: them.into(),
            cseq: 1,
            ..Dialog::default()
        };
        let taken = self.play(scenario, keys, &dialog, None).await;
        let response = taken.into_iter().rfind(Sip::is_response);
        dialog.open(response.expect("a response"), "To");
        dialog
    }

    /// SIPp sends a request in a dialog.
    pub async fn send_in(&mut self, dialog: &mut Dialog, scenario: &str, keys: Keys<'_>) {
        dialog.cseq += 1;
        self.play(scenario, keys, dialog, None).await;
    }

    /// SIPp answers the gateway's next request of the method that the scenario expects.
    pub async fn answer(&mut self, scenario: &str, keys: Keys<'_>) -> Dialog {
        self.answer_about("", scenario, keys).await
    }

    /// The same, for the next that has this text in it.
    pub async fn answer_about(&mut self, text: &str, scenario: &str, keys: Keys<'_>) -> Dialog {
        let request = self.next_request(text, scenario).await;
        let header = |name| request.header(name).expect(name);
        let mut dialog = Dialog {
            call_id: header("Call-ID").into(),
            from: format!("{};tag=sipp", header("To")),
            ..Dialog::default()
        };
        dialog.open(request.clone(), "From");
        self.play(scenario, keys, &dialog, Some(request)).await;
        dialog
    }

    /// The same, for the next in this dialog.
    pub async fn answer_in(&mut self, dialog: &Dialog, scenario: &str, keys: Keys<'_>) {
        let request = self.next_request(&dialog.call_id, scenario).await;
        assert_eq!(request.header("From"), Some(dialog.to.as_str()));
        self.play(scenario, keys, dialog, Some(request)).await;
    }

    /// Stops the gateway, and has tshark and xmllint judge all that it ever sent.
    pub async fn finish(mut self) {
        // Once this is answered, anything that the earlier steps caused has arrived.
        let ping = [("method", "OPTIONS"), ("length", "0"), ("body", "")];
        self.send("bare-request", &ping).await;
        self.gateway.kill();
        assert_eq!(self.waiting, [], "the gateway sent more than was expected");
        let (floor, rtp) = self.media.record();
        judge::dissect(self.transport, &self.record, &floor, &rtp);
        judge::validate(&self.record);
    }

    fn identities(&self) -> (&'static str, &'static str) {
        match self.role {
            Role::Controlling => (
                "sip:controlling@mc.example.org",
                "sip:participating@iwf.example.org",
            ),
            Role::Participating => (
                "sip:participating@mc.example.org",
                "sip:controlling@iwf.example.org",
            ),
        }
    }

    fn script(&self, scenario: &str, keys: Keys, dialog: &Dialog) -> String {
        let (us, them) = self.identities();
        let (focus, their_focus, refresher, their_refresher) = match self.role {
            Role::Controlling => (";isfocus", "${lacks isfocus}", "uas", "uac"),
            Role::Participating => ("", "${has-header Contact .*>.*;isfocus}", "uac", "uas"),
        };
        let mut parts = Parts::shared();
        parts.set("front", self.front.address());
        parts.set("cseq", dialog.cseq);
        parts.set("audio-port", self.media.audio_port());
        parts.set("floor-port", self.media.floor_port());
        let texts = [
            ("carrier", self.transport.name()),
            ("us", us),
            ("them", them),
            ("focus", focus),
            ("their-focus", their_focus),
            ("refresher", refresher),
            ("their-refresher", their_refresher),
            ("target", &dialog.target),
            ("from", &dialog.from),
            ("to", &dialog.to),
        ];
        for (name, text) in texts.iter().chain(keys) {
            parts.set(name, text);
        }
        parts.scenario(scenario)
    }

    /// SIPp takes a late retransmission for an error, so none is passed on.
    fn note(&mut self, message: Option<Sip>) {
        let message = message.expect("the gateway keeps its connection");
        if !self.record.contains(&message) {
            self.record.push(message.clone());
            self.waiting.push(message);
        }
    }

    async fn next_request(&mut self, text: &str, scenario: &str) -> Sip {
        let script = scenario::source(scenario);
        let method = awaited(&script).next().expect("a request to answer");
        let wanted = |message: &Sip| message.method() == method && message.0.contains(text);
        loop {
            if let Some(at) = self.waiting.iter().position(wanted) {
                return self.waiting.remove(at);
            }
            let Ok(message) = timeout(LIMIT, self.front.receive()).await else {
                panic!("no {method} came, only {:#?}", self.waiting);
            };
            self.note(message);
        }
    }

    /// Runs SIPp to the end, which must be a success, and gives the messages that it took.
    async fn play(
        &mut self,
        scenario: &str,
        keys: Keys<'_>,
        dialog: &Dialog,
        first: Option<Sip>,
    ) -> Vec<Sip> {
        let script = self.script(scenario, keys, dialog);
        let folder = tempfile::tempdir().expect("a temporary folder");
        fs::write(folder.path().join("scenario.xml"), &script).expect("it is writable");
        let (mut back, address) = (Line::open(self.transport).await, own_address());
        let remote = first.is_none().then(|| back.address());
        let mut sipp = self.sipp(folder.path(), address, remote, dialog);
        let mut methods = awaited(&script).peekable();
        let mut taken = Vec::from_iter(first);
        if let Some(first) = taken.first() {
            methods.next();
            within(listening(&mut sipp, self.transport, address)).await;
            back.send(address, first).await;
        }

        let gateway = self.gateway.sip()[0].socket;
        let status = loop {
            tokio::select! {
                // What SIPp sent last goes out before its exit is seen.
                biased;
                Some(message) = back.receive() => self.front.send(gateway, &message).await,
                message = self.front.receive() => self.note(message),
                status = sipp.wait() => break status.expect("our own child"),
            }
            while let Some(at) = self.waiting.iter().position(|message| {
                let expected = message.is_response() || methods.peek() == Some(&message.method());
                expected && message.header("Call-ID") == Some(&dialog.call_id)
            }) {
                let message = self.waiting.remove(at);
                methods.next_if_eq(&message.method());
                back.send(address, &message).await;
                taken.push(message);
            }
        };
        let errors = fs::read_to_string(folder.path().join("errors")).unwrap_or_default();
        let texts: Vec<_> = taken.iter().map(|message| message.0.as_str()).collect();
        assert!(
            status.success(),
            "SIPp failed {scenario} {keys:?}:\n{errors}\nThe gateway sent:\n{}",
            texts.join("\n")
        );
        taken
    }

    fn sipp(
        &self,
        folder: &Path,
        address: SocketAddr,
        remote: Option<SocketAddr>,
        dialog: &Dialog,
    ) -> Child {
        let (ip, port) = (address.ip(), address.port());
        let mode = match self.transport {
            Transport::Udp => "u1",
            Transport::Tcp => "t1",
        };
        // Its control and media ports go unused, but it insists on opening them.
        let arguments = format!(
            "-sf scenario.xml -m 1 -r 1000 -nostdin -t {mode} -bind_local -i {ip} -p {port} \
             -ci {ip} -cp {} -mi {ip} -mp {} -timeout {}s -timeout_error -recv_timeout {}",
            port + 1,
            port + 2,
            LIMIT.as_secs(),
            LIMIT.as_millis() / 2,
        );
        Command::new("sipp")
            .current_dir(folder)
            .args(remote.map(|remote| remote.to_string()))
            .args(arguments.split(' '))
            .args(["-cid_str", &dialog.call_id])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(folder.join("errors")).expect("it is writable"))
            .kill_on_drop(true)
            .spawn()
            .expect("SIPp is installed")
    }
}

impl Dialog {
    /// Learns the gateway's end from its first message, in which it is the `party`.
    fn open(&mut self, message: Sip, party: &str) {
        self.to = message.header(party).expect(party).into();
        if let Some(contact) = message.between("\nContact: <", ">") {
            self.target = contact.into();
        }
        self.opening = message;
    }
}

/// The methods of the requests that a scenario waits for, in order.
fn awaited(script: &str) -> impl Iterator<Item = &str> {
    let rests = script.split("<recv request=\"").skip(1);
    rests.filter_map(|rest| rest.split('"').next())
}

/// Waits until SIPp has its port open, which it does not announce.
async fn listening(sipp: &mut Child, transport: Transport, address: SocketAddr) {
    let IpAddr::V4(ip) = address.ip() else {
        panic!("{address} is not IPv4");
    };
    let (ip, port) = (u32::from_ne_bytes(ip.octets()), address.port());
    let (entry, table) = (
        format!(": {ip:08X}:{port:04X} "),
        format!("/proc/net/{}", transport.name()),
    );
    while sipp.try_wait().expect("our own child").is_none()
        && !fs::read_to_string(&table).expect(&table).contains(&entry)
    {
        sleep(Duration::from_millis(5)).await;
    }
}
