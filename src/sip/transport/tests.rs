use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use super::*;

const REQUEST: &[u8] = b"OPTIONS sip:b SIP/2.0\r\nContent-Length: 2\r\n\r\nhi";

fn address(text: &str) -> Address {
    text.parse().unwrap()
}

/// Sockets on a free port that serve their own host.
fn bind(listen: &str) -> (Sockets, mpsc::Receiver<Inbound>, Address) {
    let (sockets, inbound) = Sockets::bind(&[address(listen)], &[address(listen)]).unwrap();
    let bound = sockets.bound()[0];
    (sockets, inbound, bound)
}

fn packet(source: SocketAddr, to: Address, bytes: &[u8]) -> Packet {
    Packet {
        transport: to.transport,
        source,
        destination: to.socket,
        bytes: bytes.to_vec(),
    }
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future)
        .await
        .unwrap()
}

async fn receive(inbound: &mut mpsc::Receiver<Inbound>) -> Packet {
    match soon(inbound.recv()).await.unwrap() {
        Inbound::Packet(packet) => packet,
        other => panic!("{other:?}"),
    }
}

async fn assert_closed(mut stream: TcpStream) {
    assert!(matches!(soon(stream.read(&mut [0])).await, Ok(0) | Err(_)));
}

async fn exchange(listen: &str) {
    let (a, mut a_inbound, _) = bind(listen);
    let (b, mut b_inbound, b_address) = bind(listen);
    let mut sources = Vec::new();
    for _ in 0..2 {
        a.send(packet(a.local_for(b_address).unwrap(), b_address, REQUEST));
        let got = receive(&mut b_inbound).await;
        assert_eq!(got.bytes, REQUEST);
        sources.push(got.source);
        b.send(Packet {
            source: got.destination,
            destination: got.source,
            ..got
        });
        assert_eq!(receive(&mut a_inbound).await.source, b_address.socket);
    }
    assert_eq!(sources[0], sources[1]);
}

#[tokio::test]
async fn messages_go_both_ways_over_one_socket_or_connection() {
    exchange("udp://127.0.0.1:0").await;
    exchange("tcp://127.0.0.1:0").await;
}

#[tokio::test]
#[ignore = "needs IPv6 on loopback"]
async fn messages_go_both_ways_over_ipv6() {
    exchange("udp://[::1]:0").await;
    exchange("tcp://[::1]:0").await;
}

#[tokio::test]
async fn a_listener_on_all_interfaces_advertises_the_one_towards_the_peer() {
    let (a, _a_inbound, a_address) = bind("udp://0.0.0.0:0");
    let (_b, mut b_inbound, b_address) = bind("udp://127.0.0.1:0");
    let local = a.local_for(b_address).unwrap();
    assert_eq!(local, (Ipv4Addr::LOCALHOST, a_address.socket.port()).into());
    a.send(packet(local, b_address, REQUEST));
    assert_eq!(receive(&mut b_inbound).await.source, local);

    let tcp = Address {
        transport: Transport::Tcp,
        ..b_address
    };
    assert!(matches!(a.local_for(tcp), Err(SocketError::NoListener(_))));
}

#[tokio::test]
async fn a_port_in_use_is_named() {
    for listen in ["udp://127.0.0.1:0", "tcp://127.0.0.1:0"] {
        let (_sockets, _inbound, taken) = bind(listen);
        let error = Sockets::bind(&[taken], &[]).err().unwrap().to_string();
        assert!(error.contains(&taken.to_string()), "{error}");
    }
}

#[tokio::test]
async fn a_refused_connection_is_reported_and_tried_again_on_demand() {
    let (a, mut inbound, local) = bind("tcp://127.0.0.1:0");
    let server = tokio::net::TcpSocket::new_v4().unwrap();
    server.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let to = Address {
        socket: server.local_addr().unwrap(),
        ..local
    };
    a.send(packet(local.socket, to, REQUEST));
    assert!(matches!(soon(inbound.recv()).await, Some(Inbound::Failure(f)) if f.destination == to));

    let listener = server.listen(1).unwrap();
    a.send(packet(local.socket, to, REQUEST));
    let (mut stream, _) = soon(listener.accept()).await.unwrap();
    assert_eq!(soon(stream.read_u8()).await.unwrap(), REQUEST[0]);
}

#[tokio::test]
async fn a_response_whose_connection_has_gone_goes_to_the_via_port() {
    let (a, mut inbound, local) = bind("tcp://127.0.0.1:0");
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    drop(TcpStream::connect(local.socket).await.unwrap());
    let Some(Inbound::Failure(gone)) = soon(inbound.recv()).await else {
        panic!("the close was not reported");
    };
    let response = format!(
        "SIP/2.0 200 OK\r\nv: SIP/2.0/TCP {}\r\nf: sip:a\r\nt: sip:b\r\ni: c\r\nCSeq: 1 BYE\r\n\r\n",
        listener.local_addr().unwrap()
    );
    a.send(packet(local.socket, gone.destination, response.as_bytes()));
    let (mut stream, _) = soon(listener.accept()).await.unwrap();
    assert_eq!(soon(stream.read_u8()).await.unwrap(), b'S');
}

#[tokio::test]
async fn a_ping_is_answered_and_an_oversized_message_closes_the_connection() {
    let (_sockets, _inbound, local) = bind("tcp://127.0.0.1:0");
    let mut stream = TcpStream::connect(local.socket).await.unwrap();
    stream.write_all(b"\r\n\r\n").await.unwrap();
    assert_eq!(
        soon(stream.read_u16()).await.unwrap().to_be_bytes(),
        *b"\r\n"
    );
    stream
        .write_all(b"A b SIP/2.0\r\nl: 70000\r\n\r\n")
        .await
        .unwrap();
    assert_closed(stream).await;
}

#[tokio::test]
async fn a_connection_from_an_unconfigured_host_is_closed() {
    let (sockets, _inbound) = Sockets::bind(&[address("tcp://127.0.0.1:0")], &[]).unwrap();
    assert_closed(TcpStream::connect(sockets.bound()[0].socket).await.unwrap()).await;
}

#[tokio::test]
async fn connections_past_the_limit_are_closed() {
    let (_sockets, mut inbound, local) = bind("tcp://127.0.0.1:0");
    let mut open = Vec::new();
    for _ in 0..tcp::MAX_CONNECTIONS_PER_HOST {
        let mut stream = TcpStream::connect(local.socket).await.unwrap();
        stream.write_all(REQUEST).await.unwrap();
        receive(&mut inbound).await;
        open.push(stream);
    }
    assert_closed(TcpStream::connect(local.socket).await.unwrap()).await;
}

/// Serves one end of a pipe in memory, and gives the other and the reason that it ended.
fn pipe(ours: bool) -> (DuplexStream, JoinHandle<String>) {
    let (far, near) = tokio::io::duplex(64);
    let anywhere = address("tcp://192.0.2.1");
    let task = tokio::spawn(async move {
        let ((inbound, _received), (_sender, mut queue)) = (mpsc::channel(1), mpsc::channel(1));
        let connection = stream::Connection {
            blank: packet(anywhere.socket, anywhere, b""),
            servers: None,
            ours,
            inbound,
        };
        let Err(error) = connection.serve(near, &mut queue).await;
        error.to_string()
    });
    (far, task)
}

#[tokio::test(start_paused = true)]
async fn a_message_that_trickles_in_is_given_up_on() {
    let (mut far, ended) = pipe(false);
    tokio::spawn(async move {
        while far.write_all(b"A").await.is_ok() {
            tokio::time::sleep(Duration::from_secs(3)).await;
        }
    });
    assert_eq!(soon(ended).await.unwrap(), "a message was left half sent");
}

#[tokio::test(start_paused = true)]
async fn only_a_connection_that_we_made_is_kept_alive() {
    let (mut far, _ended) = pipe(true);
    assert_eq!(
        soon(far.read_u32()).await.unwrap().to_be_bytes(),
        *b"\r\n\r\n"
    );
    let (mut far, _ended) = pipe(false);
    assert!(
        tokio::time::timeout(Duration::from_secs(600), far.read_u8())
            .await
            .is_err()
    );
}

#[test]
fn the_dscp_is_the_top_six_bits_of_the_type_of_service() {
    let (socket, local) = bind_socket(address("udp://127.0.0.1:0")).unwrap();
    mark(&socket, local, 40).unwrap();
    assert_eq!(socket.tos_v4().unwrap(), 0xa0);
}
