//! The story, with a check for each thing that it claims.

use std::error::Error;
use std::fmt::Debug;
use std::time::Duration;

use lmr_iwf_adapter::{Frame, Position, Priority};
use lmr_iwf_tetra_pei::sim::Body;
use lmr_iwf_usrp::sim::To;
use tokio::time::{sleep, timeout};

use super::narrator::Narrator;
use super::stage::{CANCEL_STATUS, DISPATCHER_NUMBER, DOMAIN, Stage, TETRA_GROUP, USRP_GROUP};
use crate::cli::Outcome;
use crate::ids::McpttId;
use crate::sim::server::{GROUP, Notice, Turn};
use crate::sim::speech::{self, Voice};

const ENGINE_4: u32 = 7004;
const ENGINE_9: u32 = 3109;
const TETRA: &str = "TETRA radio";
const USRP: &str = "USRP radio";
const DISPATCHER: &str = "Dispatcher";

/// The longest wait for anything.
const PATIENCE: Duration = Duration::from_secs(10);
/// Time for the reader to keep up, and for the air to clear.
const BEAT: Duration = Duration::from_millis(400);

/// Introduces the cast, and waits until the gateway has found them all.
pub async fn opening(stage: &Stage, narrator: &Narrator) -> Outcome {
    narrator.heading(
        "The real gateway joins two simulated radio systems to a talkgroup on a stand-in MCPTT server:

    TETRA radio ---- serial line ---+
                                    +--- lmr-iwf --- SIP, RTP --- MCPTT server --- Dispatcher
    USRP radio ----- UDP -----------+

Starting",
    )?;
    within("the TETRA radio to be set up", stage.tetra.initialised()).await?;
    let port = stage.tetra.port();
    narrator.passed(TETRA, format!("is set up on {}", port.display()))?;
    within("the USRP link", stage.usrp.connected()).await??;
    narrator.passed(USRP, format!("is linked on {}", stage.usrp.address()))?;
    let member = within("the affiliation", stage.server.affiliated()).await?;
    narrator.passed("MCPTT server", format!("has {member} in {GROUP}"))
}

/// Plays every scene. It leaves no alert or emergency behind, so it can be played again.
pub async fn round(stage: &Stage, narrator: &Narrator) -> Outcome {
    let show = Show { stage, narrator };
    show.tetra_call().await?;
    show.reply().await?;
    show.usrp_call().await?;
    show.alert().await?;
    show.alert_cancel().await?;
    show.emergency_call().await?;
    show.emergency_cancel().await
}

/// Something that is said, and the start of the names of its recordings.
struct Line {
    name: &'static str,
    words: &'static str,
    samples: Vec<i16>,
}

impl Line {
    fn new(name: &'static str, voice: Voice, words: &'static str) -> Self {
        let samples = speech::say(voice, words);
        Self {
            name,
            words,
            samples,
        }
    }
}

struct Show<'a> {
    stage: &'a Stage,
    narrator: &'a Narrator,
}

impl Show<'_> {
    async fn tetra_call(&self) -> Outcome {
        self.scene("1. A TETRA radio calls").await?;
        let line = Line::new("1-tetra-call", Voice::LOW, "Engine four, radio check.");
        let action = format!("{ENGINE_4} says \"{}\"", line.words);
        self.narrator.action(TETRA, action)?;
        let talk = self.stage.tetra.talk(ENGINE_4, TETRA_GROUP, &line.samples);
        within("the TETRA radio's turn", talk).await?;
        self.dispatcher_hears(&line, ENGINE_4, Priority::Normal)
            .await?;
        self.usrp_hears(&line, ENGINE_4).await
    }

    async fn reply(&self) -> Outcome {
        self.scene("2. The dispatcher replies").await?;
        let line = Line::new("2-reply", Voice::HIGH, "Loud and clear.");
        let action = format!("says \"{}\"", line.words);
        self.narrator.action(DISPATCHER, action)?;
        let talk = self.stage.server.talk(&line.samples);
        let turn = within("the dispatcher's turn", talk).await?;
        same("the dispatcher's turn", turn, Turn::Finished)?;
        self.usrp_hears(&line, DISPATCHER_NUMBER).await?;
        self.tetra_hears(&line).await
    }

    async fn usrp_call(&self) -> Outcome {
        self.scene("3. A radio on the other system calls").await?;
        let line = Line::new("3-usrp-call", Voice::LOW, "Engine nine, on our way.");
        let action = format!("{ENGINE_9} says \"{}\"", line.words);
        self.narrator.action(USRP, action)?;
        let to = To::Group(USRP_GROUP);
        self.stage.usrp.talk(ENGINE_9, to, &line.samples).await?;
        self.dispatcher_hears(&line, ENGINE_9, Priority::Normal)
            .await?;
        self.tetra_hears(&line).await
    }

    async fn alert(&self) -> Outcome {
        let Stage { server, tetra, .. } = self.stage;
        self.scene("4. Someone presses the emergency button")
            .await?;
        let place = Position::new(48.8583, 2.2945).ok_or("not a place on Earth")?;
        server.set_policy(|policy| policy.hold_receipts = true);
        let action = format!("{ENGINE_4} raises an alert at {place}");
        self.narrator.action(TETRA, action)?;
        tetra.send_position(ENGINE_4, place, true);

        let notice = within("the alert", server.notice()).await?;
        let Notice::Alert(user, Some(shown)) = notice else {
            return Err(format!("the dispatcher saw {notice:?}, not an alert with a place").into());
        };
        same("the alert's sender", &user, &radio(ENGINE_4)?)?;
        let off = (shown.latitude - place.latitude).hypot(shown.longitude - place.longitude);
        // About ten metres; both protocols round to a metre or two.
        if off > 0.0001 {
            return Err(format!("the alert was raised at {place} but shown at {shown}").into());
        }
        let seen = format!("sees EMERGENCY ALERT from {user} at {shown}");
        self.narrator.passed(DISPATCHER, seen)?;
        self.usrp_hears_tone("4-alert", "a warning tone, since it cannot show text")
            .await?;

        same(
            "the radio's mail before the receipt",
            tetra.take_heard().1,
            vec![],
        )?;
        let waiting = "is told nothing yet, because the server has not confirmed";
        self.narrator.passed(TETRA, waiting)?;
        self.narrator.action("MCPTT server", "sends its receipt")?;
        server.set_policy(|policy| policy.hold_receipts = false);
        let message = within("the acknowledgement", tetra.message()).await?;
        let text = "Emergency alert received";
        let expected = (ENGINE_4, Body::Text(text.into()));
        same("the acknowledgement", (message.to, message.body), expected)?;
        self.narrator.passed(TETRA, format!("shows \"{text}\""))
    }

    async fn alert_cancel(&self) -> Outcome {
        self.scene("5. The alert is cancelled").await?;
        self.cancel(Notice::AlertCancelled, "alert").await?;
        self.usrp_hears_tone("5-cancel", "the all-clear tone").await
    }

    async fn emergency_call(&self) -> Outcome {
        let Stage { server, tetra, .. } = self.stage;
        self.scene("6. An emergency call interrupts the dispatcher")
            .await?;
        let routine = speech::say(Voice::HIGH, "All units, stand by.").repeat(5);
        let line = Line::new("6-emergency", Voice::LOW, "Mayday, mayday, engine four.");
        let action = "says \"All units, stand by. All units...\" and keeps the key down";
        self.narrator.action(DISPATCHER, action)?;
        let dispatcher = async {
            let turn = within("the dispatcher's turn", server.talk(&routine)).await?;
            same("the dispatcher's turn", turn, Turn::CutOff)?;
            self.narrator.passed(DISPATCHER, "loses the floor")
        };
        let firefighter = async {
            within("the dispatcher to be on the air", tetra.keyed()).await?;
            sleep(4 * BEAT).await;
            let action = format!("{ENGINE_4} makes an emergency call: \"{}\"", line.words);
            self.narrator.action(TETRA, action)?;
            let talk = tetra.talk_emergency(ENGINE_4, TETRA_GROUP, &line.samples);
            within("the emergency call", talk).await
        };
        tokio::try_join!(dispatcher, firefighter)?;

        let notice = within("the emergency", server.notice()).await?;
        same("the notice", notice, Notice::Emergency(radio(ENGINE_4)?))?;
        self.dispatcher_hears(&line, ENGINE_4, Priority::Emergency)
            .await?;
        // Each system had the dispatcher's first words before that.
        within("the TETRA radio to unkey", tetra.transmission()).await?;
        within("the USRP radio to unkey", self.stage.usrp.heard()).await??;
        self.usrp_hears(&line, ENGINE_4).await
    }

    async fn emergency_cancel(&self) -> Outcome {
        self.scene("7. The emergency is over").await?;
        self.cancel(Notice::EmergencyCancelled, "emergency").await
    }

    async fn scene(&self, title: &str) -> Outcome {
        sleep(BEAT).await;
        self.narrator.heading(title)
    }

    async fn cancel(&self, expected: fn(McpttId) -> Notice, what: &str) -> Outcome {
        let Stage { server, tetra, .. } = self.stage;
        let action = format!("{ENGINE_4} sends its cancel status");
        self.narrator.action(TETRA, action)?;
        tetra.send_status(ENGINE_4, TETRA_GROUP, CANCEL_STATUS);
        let user = radio(ENGINE_4)?;
        let notice = within("the cancel", server.notice()).await?;
        same("the notice", notice, expected(user.clone()))?;
        let seen = format!("sees that {user} has cancelled the {what}");
        self.narrator.passed(DISPATCHER, seen)
    }

    async fn dispatcher_hears(&self, line: &Line, talker: u32, priority: Priority) -> Outcome {
        let over = within("the dispatcher to hear it", self.stage.server.over()).await?;
        same("the talker", &over.talker, &radio(talker)?)?;
        same("the priority", over.priority, priority)?;
        let urgency = match priority {
            Priority::Emergency => " as an EMERGENCY",
            _ => "",
        };
        let source = format!("{}{urgency}", over.talker);
        self.hears(DISPATCHER, &source, line, &over.samples)
    }

    async fn tetra_hears(&self, line: &Line) -> Outcome {
        let over = self.stage.tetra.transmission();
        let over = within("the TETRA radio to hear it", over).await?;
        same("the TETRA talkgroup", over.to, TETRA_GROUP)?;
        self.hears(
            TETRA,
            &format!("it on talkgroup {}", over.to),
            line,
            &over.samples,
        )
    }

    async fn usrp_hears(&self, line: &Line, talker: u32) -> Outcome {
        let over = within("the USRP radio to hear it", self.stage.usrp.heard()).await??;
        same("the USRP talker", over.talker, Some(talker.into()))?;
        same("the USRP talkgroup", over.to, To::Group(USRP_GROUP))?;
        let source = format!("{talker} on talkgroup {USRP_GROUP}");
        self.hears(USRP, &source, line, &over.samples)
    }

    async fn usrp_hears_tone(&self, name: &str, what: &str) -> Outcome {
        let over = within("the tone", self.stage.usrp.heard()).await??;
        self.record(name, USRP, &over.samples)?;
        if !Frame::split(&over.samples).any(|frame| frame.level_db() > -30.0) {
            return Err("the USRP radio heard silence in place of a tone".into());
        }
        self.narrator.passed(USRP, format!("hears {what}"))
    }

    fn hears(&self, who: &str, source: &str, line: &Line, heard: &[i16]) -> Outcome {
        self.record(line.name, who, heard)?;
        let likeness = speech::likeness(&line.samples, heard);
        let score = format!("{:.0}% like what was said", 100.0 * likeness);
        if likeness < speech::ALIKE {
            return Err(format!("what the {who} heard is only {score}").into());
        }
        self.narrator
            .passed(who, format!("hears {source} ({score})"))
    }

    fn record(&self, name: &str, who: &str, samples: &[i16]) -> Outcome {
        let who = who.to_lowercase().replace(' ', "-");
        let name = format!("{name}-heard-by-{who}");
        self.narrator.record(&name, samples)
    }
}

async fn within<T>(what: &str, future: impl Future<Output = T>) -> Result<T, Box<dyn Error>> {
    let outcome = timeout(PATIENCE, future).await;
    Ok(outcome.map_err(|_| format!("waited {PATIENCE:?} in vain for {what}"))?)
}

fn same<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Outcome {
    if found != expected {
        return Err(format!("{what} was {found:?}, not {expected:?}").into());
    }
    Ok(())
}

/// How MCPTT users should see a radio.
fn radio(number: u32) -> Result<McpttId, &'static str> {
    McpttId::parse(&format!("sip:{number}@{DOMAIN}")).ok_or("not an MCPTT ID")
}
