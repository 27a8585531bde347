//! Who may read, and who may act.

use std::net::IpAddr;

use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::http::uri::Authority;
use hyper::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use super::routes::Failure;

/// Reading is free on this machine, and needs the token from anywhere else.
pub fn may_read(headers: &HeaderMap, peer: IpAddr, token: Option<&str>) -> Result<(), Failure> {
    match is_local(headers, peer) {
        true => Ok(()),
        false => check_token(headers, token),
    }
}

/// A browser never adds the token by itself, as it would a cookie, so another site's page has none
/// to send. Its requests are refused all the same.
pub fn may_act(headers: &HeaderMap, token: Option<&str>) -> Result<(), Failure> {
    let own_page = match (text(headers, "sec-fetch-site"), headers.get(ORIGIN)) {
        (Some(site), _) => site == "same-origin",
        (None, Some(_)) => (text(headers, ORIGIN.as_str()))
            .and_then(|origin| origin.split_once("://"))
            .is_some_and(|(_, host)| Some(host) == text(headers, HOST.as_str())),
        (None, None) => true,
    };
    if !own_page {
        let why = "another site's page may not act on the gateway";
        return Err(Failure::new(StatusCode::FORBIDDEN, why));
    }
    check_token(headers, token)
}

/// A page whose own name has been pointed at 127.0.0.1 also comes from this machine (DNS
/// rebinding), as does whoever is behind a proxy. Their headers give them away.
fn is_local(headers: &HeaderMap, peer: IpAddr) -> bool {
    let names_loopback = |host: Authority| {
        let name = host.host().trim_start_matches('[').trim_end_matches(']');
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    };
    let host = text(headers, HOST.as_str()).and_then(|host| host.parse().ok());
    let proxied = ["forwarded", "x-forwarded-for", "x-real-ip", "via"];
    peer.is_loopback()
        && host.is_some_and(names_loopback)
        && !proxied.iter().any(|name| headers.contains_key(*name))
}

fn check_token(headers: &HeaderMap, token: Option<&str>) -> Result<(), Failure> {
    let Some(token) = token else {
        let why = "this needs a token, and the gateway has none; set http.token_file";
        return Err(Failure::new(StatusCode::FORBIDDEN, why));
    };
    let given = text(headers, AUTHORIZATION.as_str())
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let why = match given {
        Some((_, given)) if given.trim().as_bytes().ct_eq(token.as_bytes()).into() => return Ok(()),
        Some(_) => "the token is wrong",
        None => "this needs the token, as `Authorization: Bearer TOKEN`",
    };
    Err(Failure::new(StatusCode::UNAUTHORIZED, why))
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: Option<&str> = Some("0123456789abcdef");
    const RIGHT: (&str, &str) = ("authorization", "Bearer 0123456789abcdef");
    const HERE: (&str, &str) = ("host", "localhost:8080");

    fn headers(pairs: &[(&str, &str)]) -> HeaderMap {
        let header = |(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        pairs.iter().map(header).collect()
    }

    fn code(outcome: Result<(), Failure>) -> u16 {
        outcome.map_or_else(|failure| failure.status.as_u16(), |()| 200)
    }

    #[test]
    fn only_this_machine_under_its_own_name_reads_without_the_token() {
        let cases: [(&str, &[_], _); 10] = [
            ("127.0.0.1", &[HERE], 200),
            ("127.0.0.1", &[("host", "127.0.0.1")], 200),
            ("::1", &[("host", "[::1]:8080")], 200),
            ("127.0.0.1", &[("host", "example.org:8080")], 401),
            ("127.0.0.1", &[("host", "localhost.example.org")], 401),
            ("127.0.0.1", &[], 401),
            ("127.0.0.1", &[HERE, ("x-forwarded-for", "192.0.2.7")], 401),
            ("192.0.2.7", &[HERE], 401),
            ("192.0.2.7", &[("authorization", "Bearer 0123456789")], 401),
            ("192.0.2.7", &[RIGHT], 200),
        ];
        for (peer, sent, expected) in cases {
            let outcome = may_read(&headers(sent), peer.parse().unwrap(), TOKEN);
            assert_eq!(code(outcome), expected, "{peer} {sent:?}");
        }
    }

    #[test]
    fn acting_needs_the_token_and_no_other_sites_page() {
        let cases: [(&[_], _); 7] = [
            (&[HERE], 401),
            (&[HERE, RIGHT], 200),
            (&[HERE, RIGHT, ("origin", "http://localhost:8080")], 200),
            (&[HERE, RIGHT, ("origin", "http://localhost:8081")], 403),
            (&[HERE, RIGHT, ("origin", "null")], 403),
            (&[HERE, RIGHT, ("sec-fetch-site", "same-origin")], 200),
            (&[HERE, RIGHT, ("sec-fetch-site", "same-site")], 403),
        ];
        for (sent, expected) in cases {
            assert_eq!(code(may_act(&headers(sent), TOKEN)), expected, "{sent:?}");
        }
        assert_eq!(code(may_act(&headers(&[HERE, RIGHT]), None)), 403);
    }
}
