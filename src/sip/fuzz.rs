//! Lets the fuzz targets reach the parsers that only sockets and the endpoint use.

use super::digest::Login;
use super::syntax::Framer;
use super::{Credentials, Method, Response};

/// The messages in a stream that arrives in pieces of this size, up to its first fault.
pub fn frames(stream: &[u8], piece: usize) -> Vec<Vec<u8>> {
    let (mut framer, mut messages) = (Framer::default(), Vec::new());
    for bytes in stream.chunks(piece) {
        framer.push(bytes);
        while let Some(framed) = framer.pop().transpose() {
            match framed {
                Ok(message) => messages.push(message),
                Err(_) => return messages,
            }
        }
    }
    messages
}

/// The header values that answer a response's digest challenges.
pub fn answers(response: &Response) -> Vec<String> {
    let mut login = Login::new(Credentials {
        username: "user".into(),
        password: "password".into(),
    });
    login.challenged(response);
    let answers = login.answers(&Method::Register, "sip:example.org", "1");
    answers.into_iter().map(|(_, value)| value).collect()
}
