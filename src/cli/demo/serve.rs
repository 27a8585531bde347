//! `lmr-iwf demo --serve`: a shift that never ends, to watch on the status page.
//!
//! It checks nothing, because whoever watches may disable a channel or cancel an alert.

use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::time::Duration;

use lmr_iwf_adapter::{Kind, Position};
use lmr_iwf_usrp::sim::To;
use tokio::time::{sleep, timeout};

use super::stage::{CANCEL_STATUS, DOMAIN, Stage, TETRA_GROUP, USRP_GROUP};
use crate::cli::{Outcome, print};
use crate::sim::server::DISPATCHER;
use crate::sim::speech::{self, Voice};

const ROSTER: &str =
    "Radio ID,Name\n7004,Engine 4\n7011,Ladder 11\n3109,Engine 9\n3112,Tanker 12\n";
const MUTUAL_AID: u32 = 102;
/// The longest that one line may take.
const PATIENCE: Duration = Duration::from_secs(20);
const PAUSE: Duration = Duration::from_millis(1200);

#[derive(Clone, Copy)]
enum Cue {
    Tetra(u32, &'static str),
    /// A radio and its talkgroup.
    Usrp(u32, u32, &'static str),
    Dispatcher(&'static str),
    Alert(u32, f64, f64),
    /// The server sends the receipt that it has kept back.
    Receipt,
    EmergencyCall(u32, &'static str),
    Cancel(u32),
    Quiet(u64),
}

/// The synthesiser knows few words.
const SHIFT: &[Cue] = &[
    Cue::Dispatcher("Engine four, engine nine, radio check."),
    Cue::Tetra(7004, "Control, engine four, loud and clear."),
    Cue::Usrp(3109, USRP_GROUP, "Control, engine nine, on our way."),
    Cue::Usrp(3112, MUTUAL_AID, "Radio check, radio check."),
    Cue::Alert(7004, 48.8583, 2.2945),
    Cue::Quiet(3),
    Cue::Receipt,
    Cue::Dispatcher("Engine four, control, stand by."),
    Cue::EmergencyCall(7004, "Mayday, mayday, mayday, engine four, mayday, mayday."),
    Cue::Usrp(3109, USRP_GROUP, "Engine four, engine nine, on our way."),
    Cue::Tetra(7004, "Control, engine four, all clear."),
    Cue::Cancel(7004),
    Cue::Quiet(3),
    Cue::Dispatcher("All units, control, all clear."),
    Cue::Tetra(7011, "Control, loud and clear."),
    Cue::Quiet(5),
];

/// Plays until it is dropped.
pub async fn serve(listen: SocketAddr, kinds: &[Kind]) -> Outcome {
    let mut random = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut random)?;
    let token = format!("{:032x}", u128::from_ne_bytes(random));
    let roster = tempfile::NamedTempFile::with_prefix("lmr-iwf-demo-")?;
    std::fs::write(&roster, ROSTER)?;
    let roster = roster.path();
    let more = format!(
        r#"
        organisation = "Valley Fire (demo)"
        roster = {roster:?}
        [http]
        listen = "{listen}"
        token = "{token}"
        [talkgroups.mutual-aid]
        group = "sip:mutual-aid@{DOMAIN}"
        home = "gateway"
        members = ["{DISPATCHER}"]
        radio = {{ vhf = {MUTUAL_AID} }}
        "#
    );
    let stage = Stage::build(kinds, &more).await.map_err(|error| {
        let error = error.to_string();
        error.replace(
            "change http.listen",
            "give --serve another address and port",
        )
    })?;
    let address = stage.gateway.http_address().unwrap_or(listen);
    print(&format!(
        "The gateway is running between simulated radios and a stand-in MCPTT server. Watch it at\n\n    \
         http://{address}/#token={token}\n\nPress Ctrl-C to stop.\n"
    ))?;
    let ready = async { tokio::join!(stage.tetra.initialised(), stage.server.affiliated()) };
    let _ = timeout(PATIENCE, ready).await;
    for cue in SHIFT.iter().cycle() {
        let _ = timeout(PATIENCE, play(&stage, *cue)).await;
        sleep(PAUSE).await;
        stage.tetra.take_heard();
        stage.tetra.take_commands();
        while stage.usrp.try_heard().is_some() {}
    }
    Ok(())
}

async fn play(stage: &Stage, cue: Cue) {
    let Stage {
        server,
        tetra,
        usrp,
        ..
    } = stage;
    let say = |words| speech::say(Voice::LOW, words);
    match cue {
        Cue::Tetra(radio, words) => tetra.talk(radio, TETRA_GROUP, &say(words)).await,
        Cue::Usrp(radio, group, words) => {
            let _ = usrp.talk(radio, To::Group(group), &say(words)).await;
        }
        Cue::Dispatcher(words) => {
            server.talk(&speech::say(Voice::HIGH, words)).await;
        }
        Cue::Alert(radio, latitude, longitude) => {
            server.set_policy(|policy| policy.hold_receipts = true);
            if let Some(position) = Position::new(latitude, longitude) {
                tetra.send_position(radio, position, true);
            }
        }
        Cue::Receipt => server.set_policy(|policy| policy.hold_receipts = false),
        Cue::EmergencyCall(radio, words) => {
            tetra.talk_emergency(radio, TETRA_GROUP, &say(words)).await
        }
        Cue::Cancel(radio) => tetra.send_status(radio, TETRA_GROUP, CANCEL_STATUS),
        Cue::Quiet(seconds) => sleep(Duration::from_secs(seconds)).await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_can_be_spoken() {
        for cue in SHIFT {
            if let Cue::Tetra(_, words)
            | Cue::Usrp(.., words)
            | Cue::Dispatcher(words)
            | Cue::EmergencyCall(_, words) = cue
            {
                assert!(!speech::say(Voice::LOW, words).is_empty());
            }
        }
    }
}
