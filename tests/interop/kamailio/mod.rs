//! A real Kamailio on loopback, between the gateway and the stand-in server.

use std::fs::{self, File};
use std::net::{IpAddr, SocketAddr};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use lmr_iwf::sim::server::Server;
use lmr_iwf::sip::{Address, Transport};
use tempfile::TempDir;
use tokio::net::UdpSocket;
use tokio::time::{sleep, timeout};

use crate::support::certificates::{Authority, Issued};
use crate::support::{own_address, within};

const POLL: Duration = Duration::from_millis(100);

/// What a Kamailio is to be. It starts as a record-routing proxy.
pub struct Setup {
    front: Address,
    gateway: Address,
    definitions: Vec<(&'static str, String)>,
}

impl Setup {
    pub fn new(transport: Transport) -> Self {
        // On another host, so that nothing can pass between gateway and server directly.
        let mut gateway = own_address();
        if let IpAddr::V4(ip) = gateway.ip() {
            let [a, b, c, d] = ip.octets();
            gateway.set_ip([a, b + 100, c, d].into());
        }
        let address = |socket| Address { transport, socket };
        Self {
            front: address(own_address()),
            gateway: address(gateway),
            definitions: Vec::new(),
        }
    }

    /// It shows `own`, and demands a certificate from `trusted`.
    pub fn certificates(mut self, own: &Issued, trusted: &Authority) -> Self {
        self.definitions.extend([
            ("CERTIFICATE", format!("{:?}", own.certificate)),
            ("KEY", format!("{:?}", own.key)),
            ("AUTHORITY", format!("{:?}", trusted.file())),
        ]);
        self
    }

    /// It registers one account, and challenges everything that the account sends.
    pub fn registrar(mut self, account: &str, password: &str, algorithm: &str) -> Self {
        self.definitions.extend([
            ("ACCOUNT", format!("{account:?}")),
            ("PASSWORD", format!("{password:?}")),
            ("ALGORITHM", format!("{algorithm:?}")),
        ]);
        self
    }

    pub async fn start(mut self) -> Kamailio {
        let (front, gateway, back) = (self.front, self.gateway, own_address());
        let server = Server::start(Address {
            transport: Transport::Udp,
            socket: own_address(),
        });
        let server = server.expect("a free port");
        let transport = front.transport;
        self.definitions.extend([
            ("FRONT", format!("{transport}:{}", front.socket)),
            ("FRONT_SOCKET", format!("\"{transport}:{}\"", front.socket)),
            ("BACK", format!("udp:{back}")),
            ("BACK_SOCKET", format!("\"udp:{back}\"")),
            ("BACK_PORT", back.port().to_string()),
            (
                "GATEWAY",
                format!("\"sip:{};transport={transport}\"", gateway.socket),
            ),
            ("SERVER", format!("\"sip:{}\"", server.address().socket)),
        ]);
        let define = |(name, value): &(_, _)| format!("#!define {name} {value}\n");
        let config: String = self.definitions.iter().map(define).collect();
        let folder = TempDir::new().expect("a temporary folder");
        let file = folder.path().join("kamailio.cfg");
        fs::write(&file, config + include_str!("proxy.cfg")).expect("a writable folder");

        // Debian puts it in a folder that only root's PATH has.
        let path = std::env::var("PATH").unwrap_or_default() + ":/usr/sbin";
        let child = Command::new("kamailio")
            .env("PATH", path)
            .args(["-DD", "-E", "-m", "32", "--atexit=no", "-f"])
            .arg(file)
            .arg("-Y")
            .arg(folder.path())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(folder.path().join("log")).expect("a writable folder"))
            .spawn();
        let mut kamailio = Kamailio {
            child: child.expect("Kamailio is installed"),
            folder,
            back,
            front,
            gateway,
            server,
        };
        within(async {
            while !kamailio.send_from_behind("OPTIONS").await {
                let status = kamailio.child.try_wait().expect("our own child");
                assert_eq!(status, None, "Kamailio did not start");
            }
        })
        .await;
        kamailio
    }
}

/// It is stopped when dropped, and its log is printed if the test is failing.
pub struct Kamailio {
    child: Child,
    folder: TempDir,
    back: SocketAddr,
    /// Where the gateway reaches it.
    pub front: Address,
    /// Where it expects the gateway.
    pub gateway: Address,
    /// What is behind it.
    pub server: Server,
}

impl Kamailio {
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    pub async fn wait_for_log(&self, text: &str) {
        within(async {
            while !self.log().contains(text) {
                sleep(POLL).await;
            }
        })
        .await;
    }

    /// Sends it a bare request as the server would, and says whether a response came at once.
    pub async fn send_from_behind(&self, method: &str) -> bool {
        let at = self.back;
        let socket = UdpSocket::bind((at.ip(), 0)).await.expect("a free port");
        let request = format!(
            "{method} sip:{at} SIP/2.0\r\nv: SIP/2.0/UDP {at};rport;branch=z9hG4bK1\r\n\
             f: <sip:a>;tag=1\r\nt: <sip:b>\r\ni: c\r\nCSeq: 1 {method}\r\nl: 0\r\n\r\n"
        );
        socket
            .send_to(request.as_bytes(), at)
            .await
            .expect("loopback");
        timeout(POLL, socket.recv(&mut [0; 2000])).await.is_ok()
    }
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("--- the log of Kamailio\n{}", self.log());
        }
        // SIGKILL would leave its workers running.
        if let Ok(None) = self.child.try_wait() {
            let script = format!("kill -TERM {}", self.child.id());
            let _ = Command::new("sh").args(["-c", &script]).status();
            let _ = self.child.wait();
        }
    }
}
