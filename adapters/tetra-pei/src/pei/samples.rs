//! Lines that real radios and other implementations are known to send.

use serde_json::{Value, json};

use super::sds::{self, Content};
use super::*;

/// Stated for some lines, but of no use to the gateway and not read.
const UNREAD: &str = "instance pid lip time_elapsed position_error speed_code direction_code \
                      day hour minute second shape velocity_type ack_request";

#[test]
#[ignore = "needs ../shared/samples/tetra-pei"]
fn every_sample_line_is_read_with_its_stated_meaning() {
    let folder = env!("CARGO_MANIFEST_DIR");
    let path = format!("{folder}/../../../shared/samples/tetra-pei/lines.jsonl");
    let samples = std::fs::read_to_string(path).unwrap();
    assert!(samples.lines().count() >= 20);
    for sample in samples.lines() {
        let sample: Value = serde_json::from_str(sample).unwrap();
        let wire = sample["wire"].as_str().unwrap();
        let mut lines = Reader::default().read(wire.as_bytes());
        let meaning = lines.pop().map_or(json!({"kind": "other"}), meaning);
        assert_eq!(lines, [], "{wire:?}");
        for (key, expected) in sample["expect"].as_object().unwrap() {
            // Of a connected call, the gateway already knows this from its set-up.
            let known = meaning["kind"] == "call_connect" && key == "service";
            if !known && !UNREAD.split(' ').any(|unread| unread == key) {
                assert_eq!(meaning.get(key), Some(expected), "{key} of {wire:?}");
            }
        }
    }
}

fn meaning(line: Line) -> Value {
    let ssi = |identity: Option<Identity>| identity.map(|identity| identity.ssi);
    match line {
        Line::Incoming(call) => {
            let (mcc, mnc) = call.from.unwrap().network.unzip();
            json!({
                "kind": "incoming_call", "cc": call.call, "service": call.service,
                "from_ssi": ssi(call.from), "to_ssi": ssi(call.to), "mcc": mcc, "mnc": mnc,
                "group": call.group, "priority": call.priority,
                "emergency": call.priority == EMERGENCY_PRIORITY,
            })
        }
        Line::Connected {
            call,
            group,
            duplex: false,
            encrypted: false,
        } => {
            json!({"kind": "call_connect", "cc": call, "group": group})
        }
        Line::Grant(grant) => json!({
            "kind": "tx_grant", "cc": grant.call, "grant": grant.grant as u8,
            "may_request": grant.may_request, "talker_ssi": ssi(grant.talker),
        }),
        Line::Ceased { call, may_request } => {
            json!({"kind": "tx_ceased", "cc": call, "may_request": may_request})
        }
        Line::Released(call, cause) => {
            json!({"kind": "call_release", "cc": call, "cause": cause.0})
        }
        Line::OwnIdentity(own) => {
            let (mcc, mnc) = own.network.unzip();
            json!({"kind": "identities", "own_ssi": own.ssi, "mcc": mcc, "mnc": mnc})
        }
        Line::Sent { failed, reference } => {
            json!({"kind": "sds_sent", "status": 4 + u8::from(failed), "reference": reference})
        }
        Line::Result(Err(Refusal::Code(code))) => json!({"kind": "error", "code": code}),
        Line::ShortData(message) => {
            let bits = message.data.len();
            let mut meaning = content(sds::read(message.service, message.data).unwrap());
            meaning["kind"] = json!("sds");
            meaning["service"] = json!(message.service);
            meaning["from_ssi"] = json!(ssi(message.from));
            meaning["to_ssi"] = json!(ssi(message.to));
            meaning["bits"] = json!(bits);
            meaning
        }
        line => panic!("no sample means {line:?}"),
    }
}

fn content(content: Content) -> Value {
    match content {
        Content::Status(status) => {
            json!({"status": status, "emergency": status == EMERGENCY_STATUS})
        }
        Content::Location(report) => {
            let position = report.position.unwrap();
            let [lat, lon] =
                [position.latitude, position.longitude].map(|a| (a * 1e6).round() / 1e6);
            json!({"lat": lat, "lon": lon, "reason": report.reason})
        }
        Content::Text { text, receipt } => {
            let wanted = u8::from(receipt.is_some());
            let reference = receipt
                .and_then(|mut bits| bits.take(32))
                .map(|word| word & 0xFF);
            json!({"text": text, "report_request": wanted, "reference": reference})
        }
        Content::DeliveryReport { status, reference } => {
            json!({"delivery_status": status, "reference": reference})
        }
    }
}
