//! What a sender sees when it goes past a limit.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{Gateway, within};

#[tokio::test]
async fn an_oversized_message_gets_513_before_its_connection_is_closed() {
    let config = r#"
        gateway.id = "sip:gateway@iwf.example.org"
        sip.listen = ["tcp://127.0.0.1:0"]
        servers.county = { address = "tcp://127.0.0.1:9", domain = "mc.example.org", probe_interval_s = 0 }
    "#;
    let gateway = Gateway::start(config).await;
    let mut stream = TcpStream::connect(gateway.sip()[0].socket).await.unwrap();
    let head = "MESSAGE sip:a SIP/2.0\r\nv: SIP/2.0/TCP b\r\nf: sip:b;tag=1\r\nt: sip:a\r\n\
                i: c\r\nCSeq: 1 MESSAGE\r\nl: 70000\r\n\r\n";
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut answer = String::new();
    within(stream.read_to_string(&mut answer)).await.unwrap();
    assert!(answer.starts_with("SIP/2.0 513 Message larger"), "{answer}");
}
