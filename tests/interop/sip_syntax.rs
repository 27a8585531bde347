//! Messages written by others: RFC 4475's valid ones, everyday forms and MCPTT captures.

use std::fmt::Display;
use std::path::Path;

use lmr_iwf::sip::{Message, NameAddr, Parsed, Request, Via, parse};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn samples(folder: &str) -> Result<Vec<(String, Vec<u8>)>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../shared/samples")
        .join(folder);
    let mut samples = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.ends_with(".sip") {
            samples.push((name, std::fs::read(entry.path())?));
        }
    }
    assert!(!samples.is_empty(), "no samples in {}", folder.display());
    Ok(samples)
}

fn request(folder: &str, name: &str) -> Result<Request> {
    let (_, bytes) = samples(folder)?
        .into_iter()
        .find(|(n, _)| n == name)
        .ok_or(name)?;
    match parse(&bytes)? {
        Parsed::Request(request) => Ok(request),
        Parsed::Response(_) => Err("not a request".into()),
    }
}

/// Whether `value` follows `before` in `text` and is the whole of what stands there.
fn stands_in(text: &str, before: &str, value: &str) -> bool {
    let wanted = format!("{before}{value}");
    let mut places = text.split(&wanted).skip(1);
    places.any(|rest| rest.is_empty() || rest.starts_with(['>', ';', ',', '\r']))
}

/// Compares what was read with the file's own bytes, by means that share nothing with the parser.
fn check<Start: Display>(message: &Message<Start>, raw: &[u8]) -> Result {
    let end = raw
        .windows(4)
        .position(|w| w == b"\r\n\r\n")
        .ok_or("no empty line")?;
    let head = String::from_utf8_lossy(&raw[..end])
        .replace("\r\n ", "")
        .replace([' ', '\t'], "");
    let written = message.to_bytes();
    assert_eq!(
        written.split(|&b| b == b'\r').next(),
        raw.split(|&b| b == b'\r').next()
    );

    let mut tags = 0;
    for name in ["From", "To", "Contact", "Route", "Record-Route"] {
        for value in message.headers(name) {
            let address = NameAddr::parse(value).ok_or(value)?;
            assert!(stands_in(&head, "", address.uri.text), "{value}");
            if let Some(tag) = address.tag() {
                assert!(stands_in(&head, ";tag=", tag), "{value}");
                tags += 1;
            }
        }
    }
    assert_eq!(tags, head.matches(";tag=").count());

    let mut branches = 0;
    for value in message.headers("Via") {
        let branch = Via::parse(value).ok_or(value)?.branch();
        if !branch.is_empty() {
            assert!(stands_in(&head, ";branch=", branch), "{value}");
            branches += 1;
        }
    }
    assert_eq!(branches, head.matches(";branch=").count());

    let rest = &raw[end + 4..];
    let length = message
        .header("Content-Length")
        .map_or(Ok(rest.len()), str::parse)?;
    assert_eq!(message.body(), &rest[..length]);
    assert!(written.ends_with(message.body()));
    Ok(())
}

#[test]
#[ignore = "needs ../shared/samples"]
fn every_sample_is_read_with_its_uris_tags_branches_and_body_unchanged() -> Result {
    for (name, raw) in [samples("sip-syntax")?, samples("sip")?].concat() {
        println!("{name}");
        match parse(&raw)? {
            Parsed::Request(request) => check(&request, &raw)?,
            Parsed::Response(response) => check(&response, &raw)?,
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs ../shared/samples"]
fn multipart_samples_are_split_into_their_parts() -> Result {
    let binary = request("sip-syntax", "r11_mpart01.sip")?.parts();
    assert_eq!(binary[0].body, b"Hello");
    // A DER sequence states its own length: 0x152 bytes after a four-byte header.
    assert_eq!(binary[1].body[..4], [0x30, 0x82, 0x01, 0x52]);
    assert_eq!(binary[1].body.len(), 4 + 0x152);

    assert_eq!(
        request("sip", "sipp-invite-three-parts.sip")?.parts().len(),
        3
    );
    for name in [
        "cims-invite-private.sip",
        "vectorcore-invite-to-controlling-iwf.sip",
    ] {
        let sdp = request("sip", name)?.part("application/sdp").ok_or(name)?;
        assert!(sdp.body.starts_with(b"v=0\r\n"), "{name}");
    }
    Ok(())
}

#[test]
#[ignore = "needs ../shared/samples"]
fn feature_tags_are_found_with_and_without_angle_brackets() -> Result {
    for (folder, name) in [
        ("sip-syntax", "a07_feature.sip"),
        ("sip", "sipp-register-token.sip"),
    ] {
        let request = request(folder, name)?;
        assert!(
            request.contact().ok_or(name)?.params.has("+g.3gpp.mcptt"),
            "{name}"
        );
    }
    Ok(())
}
