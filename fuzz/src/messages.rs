//! SIP, its bodies and floor control: what is read can be written, and is then read the same.

use lmr_iwf::ids::McpttId;
use lmr_iwf::mcptt::body::{Description, Info, Location, Origin, Presence, ResourceList};
use lmr_iwf::mcptt::floor;
use lmr_iwf::sip::{self, Address, Message, NameAddr, Parsed, Response, Uri, Via};

pub fn sip(data: &[u8]) {
    if let Ok(text) = str::from_utf8(data) {
        read_value(text);
    }
    let Ok(message) = sip::parse(data) else {
        return;
    };
    match &message {
        Parsed::Request(request) => read_message(request),
        Parsed::Response(response) => read_message(response),
    }
    let write = |message| match message {
        Parsed::Request(request) => (request.body().to_vec(), request.to_bytes()),
        Parsed::Response(response) => (response.body().to_vec(), response.to_bytes()),
    };
    let (body, written) = write(message);
    let again = sip::parse(&written).expect("what we wrote");
    assert_eq!(write(again).0, body);
    assert_eq!(sip::fuzz::frames(&written, usize::MAX), [written]);
}

fn read_message<Start>(message: &Message<Start>) {
    for name in ["From", "To", "Via", "Contact", "Route", "WWW-Authenticate"] {
        message.headers(name).for_each(read_value);
    }
    message.lists("Supported", "timer");
    message.parts();
}

/// Reads a header's value as everything that one can be.
fn read_value(text: &str) {
    Uri::parse(text);
    NameAddr::parse(text).map(|address| address.tag());
    Via::parse(text).map(|via| via.branch());
    let _ = text.parse::<Address>();
    if let Some(id) = McpttId::parse(text) {
        assert_eq!(McpttId::parse(id.as_str()), Some(id));
    }
    sip::fuzz::answers(&Response::new(401).with_header("WWW-Authenticate", text));
}

/// A stream has the same messages however it is cut up.
pub fn framer(data: &[u8]) {
    let whole = sip::fuzz::frames(data, usize::MAX);
    for piece in [1, 7] {
        assert_eq!(sip::fuzz::frames(data, piece), whole);
    }
}

pub fn bodies(data: &[u8]) {
    macro_rules! rewrite {
        ($($body:ident),*) => {$(
            if let Ok(body) = $body::parse(data) {
                let again = $body::parse(&body.to_bytes()).expect("what we wrote");
                let written = again.to_bytes();
                assert_eq!($body::parse(&written).map(|body| body.to_bytes()), Ok(written));
            }
        )*};
    }
    rewrite!(Info, Location, Presence, ResourceList);
    if let Ok(offer) = Description::parse(data) {
        let answer = offer.answer(([127, 0, 0, 1], 4000).into(), offer.floor);
        let read = Description::parse(&answer.to_bytes(Origin::default())).expect("our answer");
        assert_eq!(read.audio, answer.audio);
        assert_eq!(read.format.payload_type, offer.format.payload_type);
    }
}

pub fn floor(data: &[u8]) {
    for message in floor::Message::parse_all(data) {
        // Writing leaves out the flags that this kind of message may not have.
        let written = message.to_bytes();
        let again = floor::Message::parse_all(&written)
            .pop()
            .expect("what we wrote");
        assert_eq!(again.to_bytes(), written);
        assert_eq!((again.ssrc, again.kind), (message.ssrc, message.kind));
    }
}
