//! xmllint judges the bodies that we write, and other implementations' bodies are read.

use std::path::{Path, PathBuf};
use std::process::Command;

use lmr_iwf::adapter::Position;
use lmr_iwf::ids::McpttId;
use lmr_iwf::mcptt::body::{
    AffiliationStatus, BodyError, Booleans, Description, Filter, FloorOptions, Info, Location,
    Presence, ResourceList, SessionType,
};
use lmr_iwf::media::Packing;
use lmr_iwf::sip::{self, Parsed};

fn shared(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../shared")
        .join(path)
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(shared("samples/sip").join(name)).expect("the sample exists")
}

/// One body of a sample SIP message.
fn part(name: &str, content_type: &str) -> Vec<u8> {
    let part = match sip::parse(&sample(&format!("{name}.sip"))).expect("the sample is SIP") {
        Parsed::Request(request) => request.part(content_type),
        Parsed::Response(response) => response.part(content_type),
    };
    part.expect("the sample has that body").body
}

fn id(text: &str) -> McpttId {
    McpttId::parse(text).expect("a valid ID")
}

/// What xmllint prints, or its complaint.
fn xmllint(arguments: &[&str], body: &[u8]) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&file, body).expect("it is writable");
    let output = Command::new("xmllint")
        .current_dir(shared("schemas"))
        .arg("--nonet")
        .args(arguments)
        .arg(file.path())
        .output()
        .expect("xmllint and the schemas are there");
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    match output.status.success() {
        true => Ok(text(&output.stdout)),
        false => Err(text(&output.stderr)),
    }
}

#[test]
#[ignore = "needs xmllint and ../shared"]
fn every_body_that_we_write_fits_its_schema() {
    let (user, group) = (id("sip:o'neil&co@x.org"), id("tel:+15550100"));
    let info = Info {
        access_token: Some("token".into()),
        session_type: Some(SessionType::Prearranged),
        request_uri: Some(group.clone()),
        calling_user: Some(user.clone()),
        called_party: Some(user.clone()),
        calling_group: Some(group.clone()),
        emergency: Some(true),
        alert: Some(false),
        imminent_peril: Some(false),
        broadcast: Some(true),
        organisation: Some("<Köln> & \0\u{ffff}]]>".into()),
        originated_by: Some(user.clone()),
        client_id: Some(user.client_id()),
        alert_received: Some(true),
        emergency_received: Some(true),
    };
    let location = Location::emergency(Position::new(-90.0, -0.000_001).unwrap());
    let mut notify = Presence::per_group(&group, &user, [user.client_id()]);
    notify.p_id = Some("a41".into());
    notify.tuples[0].affiliations[0].status = Some(AffiliationStatus::Affiliated);
    notify.tuples[0].affiliations[0].expires = Some("2100-01-01T00:00:00Z".into());
    let publish = Presence::per_user(&user, &user.client_id(), [group.clone()]);
    let withdrawal = Presence::per_group(&group, &user, []);
    let entries = vec![user, group];

    let validate = |schema, body: Vec<u8>| xmllint(&["--noout", "--schema", schema], &body);
    for (schema, body) in [
        ("mcpttinfo.xsd", info.to_bytes()),
        ("mcpttinfo.xsd", Info::default().to_bytes()),
        ("mcpttLocationInfo.xsd", location.to_bytes()),
        ("mcpttLocationInfo.xsd", Location::default().to_bytes()),
        ("pidf-mcptt.xsd", notify.to_bytes()),
        ("pidf-mcptt.xsd", publish.to_bytes()),
        ("pidf-mcptt.xsd", withdrawal.to_bytes()),
        ("resource-lists.xsd", ResourceList { entries }.to_bytes()),
    ] {
        assert_eq!(validate(schema, body), Ok(String::new()));
    }
    // Bare booleans break the schema on purpose, which also shows that it is being applied.
    let complaint = validate("mcpttinfo.xsd", info.to_xml(Booleans::Bare).into()).unwrap_err();
    assert!(complaint.contains("emergency-ind"), "{complaint}");
}

#[test]
#[ignore = "needs xmllint and ../shared"]
fn the_filters_path_selects_the_users_tuple() {
    let (ana, fire) = (id("sip:o'neil&co@x.org"), id("sip:fire@x.org"));
    let mut presence = Presence::per_group(&fire, &id("sip:bo@x.org"), ["urn:bo".into()]);
    let tuples = Presence::per_group(&fire, &ana, ["urn:ana".into()]).tuples;
    presence.tuples.extend(tuples);

    let include = "string(//*[local-name()='include'])";
    let path = xmllint(&["--xpath", include], &Filter { user: ana }.to_bytes()).unwrap();
    // xmllint cannot bind a prefix on its command line.
    let path = path
        .replace("pidf:presence", "*[local-name()='presence']")
        .replace("pidf:tuple", "*[local-name()='tuple']");
    let client = format!("string({path}//*[name()='affiliation']/@client)");
    let selected = xmllint(&["--xpath", &client], &presence.to_bytes());
    assert_eq!(selected.as_deref(), Ok("urn:ana"));
}

#[test]
#[ignore = "needs ../shared"]
fn other_implementations_xml_has_its_stated_meaning() {
    let info = |name| Info::parse(&sample(name)).unwrap();
    let expected = Info {
        session_type: Some(SessionType::Prearranged),
        request_uri: Some(id("tel:+12025550102")),
        calling_user: Some(id("tel:+12025550101")),
        calling_group: Some(id("tel:+12025550190")),
        ..Info::default()
    };
    assert_eq!(info("cims-info-unwrapped.xml"), expected);

    let expected = Info {
        request_uri: Some(id("sip:user-a@example.org")),
        ..Info::default()
    };
    assert_eq!(info("mcop-info-no-namespace.xml"), expected);

    let ella = |name| id(&format!("sip:{name}@mcptt.example.com"));
    let expected = Info {
        access_token: Some("token".into()),
        session_type: Some(SessionType::Chat),
        request_uri: Some(ella("group1")),
        calling_user: Some(ella("alice")),
        called_party: Some(ella("bob")),
        calling_group: Some(ella("group1")),
        emergency: Some(true),
        alert: Some(false),
        imminent_peril: Some(false),
        broadcast: Some(false),
        organisation: Some("Fire Department".into()),
        originated_by: Some(ella("carol")),
        client_id: Some("client-1".into()),
        alert_received: Some(true),
        emergency_received: None,
    };
    assert_eq!(info("ella-info-every-element.xml"), expected);

    let publish = Presence::parse(&sample("ella-pidf-group-publish.xml")).unwrap();
    let (alice, group) = (ella("alice"), ella("group1"));
    assert!(publish.is_affiliated(&alice, &group));
    assert_eq!(publish.affiliations(&alice, &group).count(), 2);
    assert_eq!(
        publish.p_id.unwrap(),
        "6ba7b810-9dad-11d1-80b4-00c04fd430c8"
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_xml_in_other_implementations_messages_has_its_stated_meaning() {
    let info = |name| Info::parse(&part(name, Info::CONTENT_TYPE)).unwrap();
    let test = |name| id(&format!("sip:{name}@example.test"));
    let from_group = |to, from| Info {
        request_uri: Some(test(to)),
        calling_user: Some(test(from)),
        calling_group: Some(test("group1")),
        ..Info::default()
    };
    let session_type = Some(SessionType::Prearranged);
    for (name, expected) in [
        (
            "vectorcore-message-alert",
            Info {
                alert: Some(true),
                ..from_group("radio1001", "alice")
            },
        ),
        (
            "vectorcore-message-emergency-cancel",
            Info {
                emergency: Some(false),
                ..from_group("alice", "radio1001")
            },
        ),
        (
            "vectorcore-invite-group-member",
            Info {
                session_type,
                ..from_group("group1", "radio1001")
            },
        ),
        (
            "vectorcore-invite-to-controlling-iwf",
            Info {
                session_type,
                request_uri: Some(id("sip:lmr-group@iwf.example.test")),
                calling_user: Some(test("alice")),
                ..Info::default()
            },
        ),
        (
            "sipp-register-token",
            Info {
                access_token: Some("example-token".into()),
                client_id: Some("urn:uuid:00000000-0000-1000-8000-AABBCCDDEEFF".into()),
                ..Info::default()
            },
        ),
    ] {
        assert_eq!(info(name), expected, "{name}");
    }

    for (name, callee) in [
        ("cims-invite-private", "tel:+12025550102"),
        (
            "sipp-invite-three-parts",
            "sip:mcptt-group-A@mcptt.example.org",
        ),
    ] {
        assert_eq!(info(name).session_type, Some(SessionType::Private));
        let list = ResourceList::parse(&part(name, ResourceList::CONTENT_TYPE)).unwrap();
        assert_eq!(list.entries, [id(callee)]);
    }

    let notify = part("vectorcore-notify-affiliation", Presence::CONTENT_TYPE);
    let notify = Presence::parse(&notify).unwrap();
    let affiliated = |group| notify.is_affiliated(&test("alice"), &test(group));
    assert_eq!(
        ["group1", "chat-group", "group2"].map(affiliated),
        [true, true, false]
    );
}

#[test]
#[ignore = "needs ../shared"]
fn other_implementations_sdp_has_its_stated_meaning() {
    let aligned = Some(Packing::OctetAligned);
    let queueing = |priority| FloorOptions {
        queueing: true,
        priority: Some(priority),
        ..FloorOptions::default()
    };
    let local = "127.0.0.1:26000";
    for (name, audio, format, options) in [
        (
            "cims-invite-private",
            "10.10.1.21:40100",
            (96, aligned),
            queueing(5),
        ),
        ("vectorcore-200-group-call", local, (99, None), queueing(0)),
        (
            "vectorcore-invite-group-member",
            local,
            (99, None),
            FloorOptions::default(),
        ),
        (
            "vectorcore-invite-to-controlling-iwf",
            local,
            (99, aligned),
            queueing(5),
        ),
    ] {
        let sdp = Description::parse(&part(name, Description::CONTENT_TYPE)).unwrap();
        let floor = sdp.floor.unwrap();
        assert_eq!(sdp.audio.to_string(), audio, "{name}");
        assert_eq!(
            (sdp.format.payload_type, sdp.format.packing),
            format,
            "{name}"
        );
        assert_eq!(floor.address.port(), sdp.audio.port() + 2, "{name}");
        assert_eq!(floor.options, options, "{name}");
    }

    let pcmu = part("sipp-invite-three-parts", Description::CONTENT_TYPE);
    assert_eq!(Description::parse(&pcmu), Err(BodyError::NoAmrWb));
    // With a codec that we have, its floor options can be seen.
    let amr_wb = String::from_utf8(pcmu)
        .unwrap()
        .replace("PCMU/8000", "AMR-WB/16000");
    let floor = Description::parse(amr_wb.as_bytes())
        .unwrap()
        .floor
        .unwrap();
    let expected = FloorOptions {
        granted: true,
        implicit_request: true,
        ..queueing(7)
    };
    assert_eq!(floor.options, expected);
}
