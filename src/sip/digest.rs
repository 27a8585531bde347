//! Answering digest challenges (RFC 3261 22, RFC 7616, RFC 8760).

use std::fmt::{self, Write};

use md5::{Digest, Md5};

use super::syntax::split_list;
use super::{Method, Response};

/// Enough for a proxy and a registrar, each with a stale nonce.
const MAX_ROUNDS: u8 = 4;

/// An account on a server. `Debug` hides the password.
#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    pub username: String,
    pub password: String,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Credentials({:?})", self.username)
    }
}

/// The credentials of one request, and the challenges that it has met.
#[derive(Debug, Clone)]
pub(super) struct Login {
    pub credentials: Credentials,
    challenges: Vec<Challenge>,
    rounds: u8,
}

impl Login {
    pub const HEADERS: [&str; 2] = ["Authorization", "Proxy-Authorization"];

    pub fn new(credentials: Credentials) -> Self {
        Self {
            credentials,
            challenges: Vec::new(),
            rounds: 0,
        }
    }

    /// Takes the challenge of a 401 or 407. Returns whether trying again could help: a realm that
    /// asks twice has refused the password, unless it says that only the nonce was stale.
    pub fn challenged(&mut self, response: &Response) -> bool {
        let (asking, answering) = match response.status() {
            401 => ("WWW-Authenticate", Self::HEADERS[0]),
            407 => ("Proxy-Authenticate", Self::HEADERS[1]),
            _ => return false,
        };
        // The server lists its favourite first (RFC 8760 2.4).
        let mut offered = response.lines(asking);
        let Some(new) = offered.find_map(|line| Challenge::parse(answering, line)) else {
            return false;
        };
        let same = |old: &Challenge| (old.header, &old.realm) == (new.header, &new.realm);
        if self.rounds == MAX_ROUNDS || (!new.stale && self.challenges.iter().any(same)) {
            return false;
        }
        self.rounds += 1;
        self.challenges.retain(|old| !same(old));
        self.challenges.push(new);
        true
    }

    /// Another address has its own nonces.
    pub fn forget_challenges(&mut self) {
        self.challenges.clear();
    }

    /// The headers that answer every challenge so far. Each call counts as a use of the nonces.
    pub fn answers(&mut self, method: &Method, uri: &str, cnonce: &str) -> Vec<(&str, String)> {
        let answer = |challenge: &mut Challenge| {
            challenge.uses += 1;
            let value = challenge.answer(&self.credentials, method, uri, cnonce);
            (challenge.header, value)
        };
        self.challenges.iter_mut().map(answer).collect()
    }
}

#[derive(Debug, Clone)]
struct Challenge {
    /// The header that answers it.
    header: &'static str,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    sha256: bool,
    /// Whether it offers `qop=auth`. Without it the answer is that of RFC 2069.
    qop: bool,
    stale: bool,
    uses: u32,
}

impl Challenge {
    /// `None` for one that we cannot answer.
    fn parse(header: &'static str, line: &str) -> Option<Self> {
        let (scheme, params) = line.split_once(' ')?;
        let get = |name: &str| {
            let mut pairs = split_list(params, ',').filter_map(|param| param.split_once('='));
            let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
            Some(unquote(value.trim()))
        };
        let sha256 = match get("algorithm").map(|a| a.to_ascii_uppercase()).as_deref() {
            None | Some("MD5") => false,
            Some("SHA-256") => true,
            Some(_) => return None,
        };
        let qop = get("qop").map(|q| split_list(&q, ',').any(|q| q.eq_ignore_ascii_case("auth")));
        (scheme.eq_ignore_ascii_case("Digest") && qop != Some(false)).then_some(Self {
            header,
            realm: get("realm")?,
            nonce: get("nonce")?,
            opaque: get("opaque"),
            sha256,
            qop: qop.is_some(),
            stale: get("stale").is_some_and(|stale| stale.eq_ignore_ascii_case("true")),
            uses: 0,
        })
    }

    /// RFC 7616 3.4.
    fn answer(&self, account: &Credentials, method: &Method, uri: &str, cnonce: &str) -> String {
        let secret = self.hash(&[&account.username, &self.realm, &account.password]);
        let request = self.hash(&[method.as_str(), uri]);
        let count = format!("{:08x}", self.uses);
        let response = if self.qop {
            self.hash(&[&secret, &self.nonce, &count, cnonce, "auth", &request])
        } else {
            self.hash(&[&secret, &self.nonce, &request])
        };
        let mut value = format!(
            "Digest username={}, realm={}, nonce={}, uri={}, response=\"{response}\", algorithm={}",
            quote(&account.username),
            quote(&self.realm),
            quote(&self.nonce),
            quote(uri),
            if self.sha256 { "SHA-256" } else { "MD5" },
        );
        if self.qop {
            value += &format!(", qop=auth, nc={count}, cnonce=\"{cnonce}\"");
        }
        if let Some(opaque) = &self.opaque {
            value += &format!(", opaque={}", quote(opaque));
        }
        value
    }

    fn hash(&self, fields: &[&str]) -> String {
        let text = fields.join(":");
        if self.sha256 {
            hex(ring::digest::digest(&ring::digest::SHA256, text.as_bytes()).as_ref())
        } else {
            hex(&Md5::digest(text.as_bytes()))
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}

fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

fn unquote(text: &str) -> String {
    let Some(inner) = text.strip_prefix('"').and_then(|t| t.strip_suffix('"')) else {
        return text.to_owned();
    };
    let mut chars = inner.chars();
    std::iter::from_fn(|| match chars.next()? {
        '\\' => chars.next(),
        plain => Some(plain),
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(challenges: &[&str]) -> Option<String> {
        let mut login = Login::new(Credentials {
            username: "Mufasa".into(),
            password: "Circle of Life".into(),
        });
        let add = |response: Response, line| response.with_header("WWW-Authenticate", line);
        login.challenged(&challenges.iter().fold(Response::new(401), add));
        assert!(!format!("{login:?}").contains("Circle"));
        let cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ";
        let mut answers = login.answers(&"GET".into(), "/dir/index.html", cnonce);
        answers.pop().map(|(_, value)| value)
    }

    #[test]
    fn the_examples_of_rfc_7616_get_their_answers() {
        for (algorithm, response) in [
            ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
            (
                "SHA-256",
                "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
            ),
        ] {
            let challenge = format!(
                "Digest realm=\"http-auth@example.org\", qop=\"auth, auth-int\", \
                 algorithm={algorithm}, nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\""
            );
            let value = answer(&[&challenge]).unwrap();
            assert!(value.contains(response), "{value}");
        }
    }

    #[test]
    fn the_first_challenge_that_we_can_answer_is_taken() {
        let unusable = [
            "Digest realm=a, nonce=b, algorithm=AKAv1-MD5",
            "Digest realm=a, nonce=b, qop=\"auth-int\"",
            "Basic realm=a, nonce=b",
            "Digest realm=a",
        ];
        assert_eq!(answer(&unusable), None);
        let usable = r#"digest realm="a,\"b", nonce=c, opaque="d""#;
        let value = answer(&[unusable[0], usable]).unwrap();
        assert!(value.contains(r#"realm="a,\"b""#) && value.ends_with("MD5, opaque=\"d\""));
    }
}
