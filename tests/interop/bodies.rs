//! xmllint judges the bodies that we write, and other implementations' bodies are read.

use std::path::{Path, PathBuf};
use std::process::Command;

use lmr_iwf::adapter::Position;
use lmr_iwf::ids::McpttId;
use lmr_iwf::mcptt::body::{
    AffiliationStatus, Booleans, Filter, Info, Location, Presence, ResourceList, SessionType,
};

fn shared(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../shared")
        .join(path)
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(shared("samples/sip").join(name)).expect("the sample exists")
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
