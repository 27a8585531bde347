use super::*;

const INVITE: &str = "INVITE sip:b%23c;x@[2001:db8::2]:5070;transport=tcp SIP/2.0\r\n\
    v: SIP / 2.0 / UDP [2001:db8::1] ; branch = z9hG4bK1 , SIP/2.0/TCP h:5;branch=2\r\n\
    f: \"Unit \\\"7\\\"; Fire, <N>\" <tel:+15550100;ext=1>\r\n ;tag = t1\r\n\
    TO : sip:b@example.org\r\n\
    i: c1\r\n\
    CSeq: 7\tINVITE\r\n\
    m: <sip:a,b@192.0.2.1;gr=9>;+g.x=\"a,b;c\";isfocus, <sip:second@192.0.2.1>\r\n\
    c: multipart/mixed; boundary=\"b 1\"\r\n\
    \r\n\
    preamble\r\n--b 1\r\nContent-Type: Application/SDP;x=1\r\n\r\nv=0\r\n\r\n\
    --b 1 \ncontent-type: text/x\nContent-ID: <2>\n\n--b 12\n--b 1--\r\nepilogue";

fn request(bytes: impl AsRef<[u8]>) -> Request {
    match parse(bytes.as_ref()).unwrap() {
        Parsed::Request(request) => request,
        Parsed::Response(response) => panic!("{response:?}"),
    }
}

fn addressed() -> Request {
    let mut message = Request::new(Method::Invite, "sip:b@example.org");
    message.copy(&request(INVITE), &["Via", "From", "To", "Call-ID", "CSeq"]);
    message
}

#[test]
fn unusual_spellings_are_read_unchanged() {
    let invite = request(INVITE);
    let envelope = Envelope::of(&invite).unwrap();
    assert_eq!(
        (envelope.via.host, envelope.via.port),
        ("[2001:db8::1]", None)
    );
    assert_eq!(envelope.via.branch(), "z9hG4bK1");
    assert_eq!(invite.headers("via").count(), 2);
    assert_eq!(envelope.from.display_name, r#""Unit \"7\"; Fire, <N>""#);
    assert_eq!(
        (envelope.from.uri.user, envelope.from.tag()),
        (Some("+15550100"), Some("t1"))
    );
    assert_eq!(
        (envelope.to.uri.text, envelope.to.tag()),
        ("sip:b@example.org", None)
    );
    assert_eq!((envelope.call_id, envelope.cseq), ("c1", 7));

    let uri = Uri::parse(invite.uri()).unwrap();
    assert_eq!(
        (uri.user, uri.host, uri.port),
        (Some("b%23c;x"), "[2001:db8::2]", Some(5070))
    );
    assert_eq!(uri.params.get("Transport"), Some("tcp"));
}

#[test]
fn header_parameters_are_told_from_uri_parameters() {
    let invite = request(INVITE);
    let contact = invite.contact().unwrap();
    assert_eq!(contact.uri.text, "sip:a,b@192.0.2.1;gr=9");
    assert_eq!(contact.params.get("+g.x"), Some("a,b;c"));
    assert!(contact.params.has("isfocus") && !contact.params.has("gr"));

    let bare = NameAddr::parse("sip:a@h;isfocus").unwrap();
    assert!(bare.params.has("isfocus") && !bare.uri.params.has("isfocus"));
}

#[test]
fn multipart_is_split_only_at_whole_delimiter_lines() {
    let invite = request(INVITE);
    assert_eq!(invite.part("application/sdp").unwrap().body, b"v=0\r\n");
    let second = Part::new("text/x", "--b 12").with_header("Content-ID", "<2>");
    assert_eq!(invite.parts()[1..], [second]);
}

#[test]
fn any_parts_survive_the_wire() {
    let mut rng = fastrand::Rng::with_seed(1);
    for count in (0..400).map(|round| round % 4) {
        let mut part = || {
            let body: Vec<u8> = (0..rng.usize(1..12))
                .map(|_| b"\r\n-\0\xffa"[rng.usize(..6)])
                .collect();
            Part::new("application/octet-stream", body).with_header("Content-Disposition", "x")
        };
        let parts: Vec<_> = (0..count).map(|_| part()).collect();
        let read = request(addressed().with_parts(parts.clone()).to_bytes());
        assert_eq!(read.parts(), parts);
        let multipart = read
            .header("Content-Type")
            .is_some_and(|t| t.starts_with("multipart/mixed"));
        assert_eq!(multipart, count > 1);
    }
}

#[test]
fn text_cannot_break_out_of_its_line() {
    let evil = "x\r\nEvil: 1\n\n\0";
    let parts = vec![Part::new(evil, "a").with_header(evil, evil); 2];
    let request = Request::new(Method::Other(evil.into()), evil)
        .with_header(evil, evil)
        .with_parts(parts);
    for bytes in [
        request.to_bytes(),
        Response::new(200).with_reason(evil).to_bytes(),
    ] {
        let text = String::from_utf8(bytes).unwrap();
        assert!(!text.contains("\nEvil") && !text.contains('\0'), "{text:?}");
    }
}

#[test]
fn a_malformed_request_is_refused_with_its_cause() {
    let many = "X: y\r\n".repeat(300) + "i: c1";
    for (from, to, cause) in [
        ("i: c1", "X: c1", "Missing Call-ID"),
        (
            "i: c1",
            "i: c1\r\nl: 9999",
            "Body shorter than Content-Length",
        ),
        ("i: c1", "i: c1\r\nl: -1", "Malformed Content-Length"),
        ("i: c1", "i: c1\r\nno colon", "Malformed header line"),
        ("i: c1", &many, "Too many headers"),
        ("7\tINVITE", "7 BYE", "CSeq names another method"),
        ("7\t", "99999999999 ", "Missing or malformed CSeq"),
        ("TO : sip:b", "To: <sip:b", "Missing or malformed To"),
        (":5070", ":70000", "Malformed Request-URI"),
        ("tcp SIP/2.0", "tcp SIP/3.0", "Unsupported SIP version"),
    ] {
        let error = parse(INVITE.replacen(from, to, 1).as_bytes()).unwrap_err();
        assert_eq!((error.cause, error.request.is_some()), (cause, true));
    }
}

#[test]
fn a_stream_is_cut_the_same_however_it_arrives() {
    let message = addressed()
        .with_parts(vec![Part::new("a/b", "\r\n\r\n")])
        .to_bytes();
    let stream = [&message[..], b"\r\n\r\n", &message].concat();
    for size in [1, 2, 7, stream.len()] {
        let (mut framer, mut found) = (Framer::default(), Vec::new());
        for chunk in stream.chunks(size) {
            framer.push(chunk);
            found.extend(std::iter::from_fn(|| framer.pop().unwrap()));
        }
        assert_eq!(found, [message.clone(), message.clone()]);
        assert!(framer.take_ping() && framer.is_empty());
    }
}

#[test]
fn an_oversized_message_ends_a_stream_before_it_is_buffered() {
    for start in [
        b"A b SIP/2.0\r\nl: 70000\r\n\r\n".to_vec(),
        vec![b'a'; MAX_MESSAGE + 1],
    ] {
        let mut framer = Framer::default();
        framer.push(&start);
        assert_eq!(framer.pop(), Err("Message larger than 64 KiB"));
    }
}

#[test]
fn damaged_messages_cause_no_panic_and_are_stable_once_read() {
    const SYNTAX: &[u8] = b"\r\n \t\"\\<>;,:=@[]/-09\0\xc3\xa9";
    let mut rng = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..5000 {
        let mut bytes = INVITE.as_bytes().to_vec();
        for _ in 0..rng.usize(1..5) {
            let at = rng.usize(..bytes.len());
            let end = bytes.len().min(at + rng.usize(..4));
            bytes.splice(
                at..end,
                (0..rng.usize(..3)).map(|_| SYNTAX[rng.usize(..SYNTAX.len())]),
            );
        }
        let mut framer = Framer::default();
        framer.push(&bytes);
        while let Ok(Some(_)) = framer.pop() {}
        if let Ok(Parsed::Request(read)) = parse(&bytes) {
            accepted += 1;
            let again = request(read.to_bytes());
            assert_eq!(
                (again.contact(), again.parts()),
                (read.contact(), read.parts())
            );
        }
    }
    assert!(accepted > 1000, "only {accepted} reached the later checks");
}
