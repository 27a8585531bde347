//! A gateway between the stand-in server and a simulated Tait radio, shared with the ALSA test.

use std::net::SocketAddr;

use lmr_iwf::sim::server::{GROUP, Notice, Server, Turn};
use lmr_iwf_conventional::sim::Radio;
use lmr_iwf_mdc1200::{Decoder, Packet, Unit, encode};

use crate::support::{Gateway, answer, assert_heard, own_address, question, within};

const UNIT: Unit = Unit(0x0A2F);
const USER: &str = "sip:0A2F@iwf.example.org";

pub fn server() -> Server {
    let free_port = format!("udp://{}", SocketAddr::new(own_address().ip(), 0));
    Server::start(free_port.parse().expect("an address")).expect("a free port")
}

/// A whole configuration, with these keys in its channel `uhf`.
pub fn config(server: &Server, keys: &str) -> String {
    format!(
        r#"
        gateway.id = "sip:gateway@iwf.example.org"
        sip.listen = ["udp://{}"]
        media.ports = "any"
        [servers.county]
        {}
        [talkgroups.fire]
        group = "{GROUP}"
        radio = {{ uhf = 1 }}
        [channels.uhf]
        kind = "conventional"
        {keys}
        "#,
        own_address(),
        server.toml()
    )
}

/// The keys for a simulated Tait, with times wide enough for a machine under load.
pub fn tait_keys(radio: &Radio, audio: &str) -> String {
    format!(
        r#"
        port = {:?}
        ptt = "ccdi"
        carrier = "ccdi"
        signalling = "mdc1200"
        unit_id = "9000"
        send_id = "leading"
        audio = {audio}
        command_timeout_ms = 20000
        preroll_ms = 1000
        transmit_tail_ms = 500
        "#,
        radio.port()
    )
}

pub fn burst(packet: Packet) -> Vec<i16> {
    [encode(&packet, 8000), vec![0; 320]].concat()
}

fn packets(audio: &[i16]) -> Vec<Packet> {
    Decoder::default().push(&[audio, &[0; 160]].concat())
}

pub struct Site {
    pub gateway: Gateway,
    pub server: Server,
    pub radio: Radio,
}

impl Site {
    pub async fn start(radio: Radio, audio: &str, environment: &[(&str, &str)]) -> Self {
        let server = server();
        let config = config(&server, &tait_keys(&radio, audio));
        let gateway = Gateway::start_with(&config, environment).await;
        gateway.wait_for_log("uhf: channel up").await;
        within(server.affiliated()).await;
        Self {
            gateway,
            server,
            radio,
        }
    }

    pub async fn carries_a_call_each_way(&self) {
        let over = [
            burst(Packet::leading_id(UNIT)),
            question(),
            burst(Packet::trailing_id(UNIT)),
        ];
        within(self.radio.hear(&over.concat())).await;
        let over = within(self.server.over()).await;
        assert_eq!(over.talker.as_str(), USER);
        assert_heard(&question(), &over.samples);
        assert_eq!(packets(&over.samples), []);

        assert_eq!(within(self.server.talk(&answer())).await, Turn::Finished);
        let sent = within(self.radio.transmission()).await;
        assert_heard(&answer(), &sent);
        assert_eq!(packets(&sent), [Packet::leading_id(Unit(0x9000))]);
    }

    pub async fn acknowledges_an_alarm_once_the_server_has_it(&self) {
        self.server.go_down();
        self.radio.tait(|tait| tait.commands.clear());
        within(self.radio.hear(&burst(Packet::emergency(UNIT)))).await;
        self.gateway.wait_for_log("EMERGENCY ALERT").await;
        within(self.radio.hear(&burst(Packet::emergency(UNIT)))).await;
        let keyed = self
            .radio
            .tait(|tait| tait.commands.contains(&"f0291CE".into()));
        assert!(!keyed, "acknowledged too soon");

        self.server.come_back();
        let notice = within(self.server.notice()).await;
        assert!(
            matches!(&notice, Notice::Alert(user, None) if user.as_str() == USER),
            "{notice:?}"
        );
        let sent = within(self.radio.transmission()).await;
        assert_eq!(packets(&sent), [Packet::emergency_acknowledgement(UNIT)]);
    }
}
