//! The whole task, on a serial port with make-believe modem lines and a CM108 on a pseudo-terminal.

use std::net::UdpSocket;
use std::sync::{Arc, Mutex, MutexGuard};

use lmr_iwf_adapter::{Command, Destination, Event, Host, Talk, TransmitEnd};
use lmr_iwf_serial::sim::Terminal;
use lmr_iwf_serial::{InputLine, OutputLine, SerialEvent};
use serde_json::{Value, json};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::*;
use crate::config::tests::settings;
use crate::wiring::POLL;

const LIMIT: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Lines {
    unplugged: bool,
    open: bool,
    /// Each change since the port was opened.
    set: Vec<(OutputLine, bool)>,
    asserted: Vec<InputLine>,
}

#[derive(Clone, Default)]
struct FakePort(Arc<Mutex<Lines>>);

impl FakePort {
    fn lines(&self) -> MutexGuard<'_, Lines> {
        self.0.lock().unwrap()
    }

    fn working(&self) -> Result<MutexGuard<'_, Lines>, String> {
        Some(self.lines())
            .filter(|lines| !lines.unplugged)
            .ok_or("unplugged".into())
    }
}

impl Serial for FakePort {
    async fn event(&mut self) -> SerialEvent {
        loop {
            if let Some(mut lines) = self.working().ok().filter(|lines| !lines.open) {
                (lines.open, lines.set) = (true, Vec::new());
                return SerialEvent::Opened;
            }
            sleep(POLL).await;
        }
    }

    fn send(&mut self, bytes: &[u8]) {
        panic!("{bytes:?} was sent to a port that is there for its lines");
    }

    fn reopen(&mut self) {
        self.lines().open = false;
    }

    fn set_line(&mut self, line: OutputLine, asserted: bool) -> Result<(), String> {
        self.working()
            .map(|mut lines| lines.set.push((line, asserted)))
    }

    fn read_line(&mut self, line: InputLine) -> Result<bool, String> {
        self.working().map(|lines| lines.asserted.contains(&line))
    }
}

struct Bench {
    port: FakePort,
    host: Host,
    task: JoinHandle<()>,
    _audio: UdpSocket,
}

impl Bench {
    /// With these input lines asserted from the start.
    async fn up(mut keys: Value, asserted: &[InputLine]) -> Self {
        let audio = UdpSocket::bind("127.0.0.1:0").unwrap();
        let remote = audio.local_addr().unwrap();
        // While we hold this port number, nobody else is given it on 127.0.0.2.
        let listen = format!("127.0.0.2:{}", remote.port());
        keys["audio"] = json!({"kind": "udp", "listen": listen, "remote": remote});
        (keys["port"], keys["key_up_delay_ms"], keys["deaf_ms"]) = ("p".into(), 0.into(), 0.into());
        let config = Config::read(&settings(keys)).unwrap();
        let (port, (line, host)) = (FakePort::default(), Port::pair());
        port.lines().asserted = asserted.into();
        let serial = config.serial.as_ref().map(|_| port.clone());
        let task =
            tokio::spawn(async move { run(&config, Wiring::new(&config, serial), line).await });
        let mut bench = Self {
            port,
            host,
            task,
            _audio: audio,
        };
        assert_eq!(bench.event().await, Event::LinkUp);
        bench
    }

    async fn event(&mut self) -> Event {
        timeout(LIMIT, self.host.event()).await.unwrap().unwrap()
    }

    async fn key(&mut self) {
        self.host
            .send(Command::Transmit(Talk::new(Destination::Unspecified, None)));
        assert_eq!(self.event().await, Event::TransmitReady);
    }

    async fn expect_failure_and_link_down(&mut self) {
        let end = self.event().await;
        assert!(
            matches!(end, Event::TransmitEnded(TransmitEnd::Failed(_))),
            "{end:?}"
        );
        assert!(matches!(self.event().await, Event::LinkDown(_)));
    }
}

#[tokio::test]
async fn each_ptt_line_is_idle_then_keyed_then_idle_at_exit() {
    use OutputLine::{Dtr, Rts};
    for (ptt, lines, idle) in [
        ("rts", &[Rts][..], false),
        ("dtr", &[Dtr], false),
        ("rts+dtr", &[Rts, Dtr], false),
        ("!rts", &[Rts], true),
        ("!dtr", &[Dtr], true),
    ] {
        let mut bench = Bench::up(json!({"ptt": ptt, "carrier": "level"}), &[]).await;
        bench.key().await;
        bench.host.close();
        bench.task.await.unwrap();
        let levels = [idle, !idle, idle].into_iter();
        let expected: Vec<_> = levels
            .flat_map(|level| lines.iter().map(move |&l| (l, level)))
            .collect();
        assert_eq!(bench.port.lines().set, expected, "{ptt}");
    }
}

#[tokio::test]
async fn each_carrier_line_is_read_in_either_polarity() {
    use InputLine::{Cts, Dcd, Dsr, Ri};
    for (name, line) in [("cts", Cts), ("dcd", Dcd), ("dsr", Dsr), ("ri", Ri)] {
        for (not, idle, busy) in [("", vec![], vec![line]), ("!", vec![line], vec![])] {
            let keys = json!({"ptt": "rts", "carrier": format!("{not}{name}")});
            let mut bench = Bench::up(keys, &idle).await;
            bench.port.lines().asserted = busy;
            assert!(matches!(bench.event().await, Event::TalkStart(_)));
            bench.port.lines().asserted = idle;
            assert_eq!(bench.event().await, Event::TalkEnd);
        }
    }
}

#[tokio::test]
async fn a_port_that_vanishes_in_mid_transmission_comes_back_unkeyed() {
    let mut bench = Bench::up(json!({"ptt": "rts", "carrier": "cts"}), &[]).await;
    bench.key().await;
    bench.port.lines().unplugged = true;
    bench.expect_failure_and_link_down().await;
    bench.port.lines().unplugged = false;
    assert_eq!(bench.event().await, Event::LinkUp);
    assert_eq!(bench.port.lines().set, [(OutputLine::Rts, false)]);
}

#[tokio::test]
async fn a_task_that_is_aborted_unkeys() {
    let mut bench = Bench::up(json!({"ptt": "!dtr", "carrier": "level"}), &[]).await;
    bench.key().await;
    bench.task.abort();
    bench.task.await.unwrap_err();
    assert_eq!(
        bench.port.lines().set.last(),
        Some(&(OutputLine::Dtr, true))
    );
}

#[tokio::test]
async fn a_cm108_is_unkeyed_at_start_on_its_return_at_exit_and_on_demand() {
    const OFF: [u8; 5] = [0, 0, 0, 4, 0];
    const ON: [u8; 5] = [0, 0, 4, 4, 0];
    let mut chip = Terminal::new().unwrap();
    chip.plug_in().unwrap();
    let keys = json!({"ptt": "cm108", "carrier": "cm108", "hid": chip.path()});
    let mut bench = Bench::up(keys.clone(), &[]).await;
    chip.write(&[2, 0, 0, 0]);
    assert!(matches!(bench.event().await, Event::TalkStart(_)));
    chip.write(&[0, 0, 0, 0]);
    assert_eq!(bench.event().await, Event::TalkEnd);

    bench.key().await;
    assert_eq!(chip.read(), [OFF, ON].concat());
    chip.unplug().unwrap();
    bench.expect_failure_and_link_down().await;
    chip.plug_in().unwrap();
    while bench.event().await != Event::LinkUp {}
    bench.key().await;
    bench.host.close();
    bench.task.await.unwrap();
    assert_eq!(chip.read(), [OFF, ON, OFF].concat());

    configure(&settings(keys)).unwrap().unkey().await.unwrap();
    assert_eq!(chip.read(), OFF);
}

#[tokio::test]
async fn a_device_of_the_wrong_sort_is_named_and_left_alone() {
    let mut terminal = Terminal::new().unwrap();
    terminal.plug_in().unwrap();
    let file = terminal.path().with_file_name("notes");
    std::fs::write(&file, "notes").unwrap();
    for (ptt, expected) in [
        ("rts", "cannot set RTS of /"),
        ("cm108", "not a hidraw device"),
    ] {
        let keys = json!({"ptt": ptt, "carrier": "level", "port": terminal.path(), "hid": file});
        let why = configure(&settings(keys))
            .unwrap()
            .unkey()
            .await
            .unwrap_err();
        assert!(why.contains(expected), "{why}");
    }
    assert_eq!(std::fs::read(file).unwrap(), b"notes");
}
