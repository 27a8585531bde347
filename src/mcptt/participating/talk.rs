//! Talking and listening in a group call whose floor the server controls.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::Priority;

use super::affiliation::Affiliations;
use super::call::{Call, Member, Standing};
use super::invite::Purpose;
use crate::bridge::{Floor, Indication, RemoteTalk};
use crate::config::{Affiliation as Mode, GroupType};
use crate::ids::{LegId, McpttId, OverId, Ssrc};
use crate::mcptt::context::Cx;
use crate::mcptt::floor::{Event, Refusal, Request};
use crate::mcptt::refusal::{Warning, in_words};
use crate::sip::Response;

/// How long a patch waits for a sign of life from the server.
const SILENCE_LIMIT: Duration = Duration::from_secs(2);
/// How long a radio's first call waits for its affiliation, and its emergency floor request for
/// the upgrade that entitles it.
const GROUNDWORK_WAIT: Duration = Duration::from_millis(400);
/// How long our own speech may take to come back on another dialog.
const ECHO_TIME: Duration = Duration::from_secs(1);

/// A radio's over.
#[derive(Debug)]
pub(super) struct Talk {
    over: OverId,
    user: McpttId,
    stage: Stage,
    /// Until when it may wait for groundwork.
    patient_until: Option<Instant>,
    /// When the server counts as silent; `None` once it has answered or the bridge has been told.
    silent_at: Option<Instant>,
    told_down: bool,
    /// The server would not take the call in the radio's name.
    as_gateway: bool,
    /// A dialog has already been given up for dead.
    redialled: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Unplaced,
    /// Its leg is being set up, without an implicit request.
    Calling(LegId),
    Asked(LegId),
    Queued(LegId),
    Granted(LegId, Ssrc),
    /// The server cannot be reached. It waits for the server's return or the bridge's patience.
    Stranded,
}

/// The leg whose talk burst goes to the radios.
#[derive(Debug)]
pub(super) struct Listening {
    leg: LegId,
    since: Instant,
}

impl Talk {
    fn leg(&self) -> Option<LegId> {
        match self.stage {
            Stage::Calling(leg)
            | Stage::Asked(leg)
            | Stage::Queued(leg)
            | Stage::Granted(leg, _) => Some(leg),
            Stage::Unplaced | Stage::Stranded => None,
        }
    }

    pub fn has_asked_on(&self, leg: LegId) -> bool {
        self.leg() == Some(leg) && self.stage != Stage::Calling(leg)
    }

    pub fn deadline(&self) -> Option<Instant> {
        crate::timers::earliest([self.patient_until, self.silent_at])
    }
}

impl Call {
    pub(super) fn start_talk(&mut self, cx: &mut Cx, over: OverId, user: McpttId) {
        self.petitioner.hurry();
        match &mut self.talk {
            Some(talk) if talk.over == over => talk.user = user,
            _ => {
                self.talk = Some(Talk {
                    over,
                    user,
                    stage: Stage::Unplaced,
                    patient_until: Some(cx.now + GROUNDWORK_WAIT),
                    silent_at: Some(cx.now + SILENCE_LIMIT),
                    told_down: false,
                    as_gateway: false,
                    redialled: false,
                });
            }
        }
    }

    pub(super) fn end_talk(&mut self, cx: &mut Cx) {
        self.last_active = cx.now;
        let Some(leg) = self.talk.take().and_then(|talk| talk.leg()) else {
            return;
        };
        self.echo = Some((leg, cx.now + ECHO_TIME));
        match self.members.get_mut(&leg).and_then(Member::floor) {
            Some(floor) => floor.release(cx.now),
            None => self.cancel_invitation(cx, leg),
        }
    }

    fn floor_request(&self, cx: &Cx, user: &McpttId, leg_user: &McpttId) -> Request {
        // The gateway's own name adds nothing on its own leg, but must replace another radio's.
        let server = &cx.config[self.server];
        let worth_naming = !server.client && (*user != cx.config.gateway.id || user != leg_user);
        Request {
            priority: cx.config[self.group].floor_priority,
            urgency: cx.board.condition(&self.scope).priority_of(user),
            user: (server.floor_user_id && worth_naming).then(|| user.clone()),
        }
    }

    /// The floor request of this user's over, if it still needs a leg.
    pub(super) fn unplaced_talk(&self, cx: &Cx, user: &McpttId) -> Option<Request> {
        let talk = self
            .talk
            .as_ref()
            .filter(|t| t.stage == Stage::Unplaced && t.user == *user)?;
        Some(self.floor_request(cx, &talk.user, user))
    }

    pub(super) fn place_talk(&mut self, leg: LegId, asked: bool) {
        self.set_stage(if asked {
            Stage::Asked(leg)
        } else {
            Stage::Calling(leg)
        });
    }

    pub(super) fn retry_talk(&mut self) {
        if self
            .talk
            .as_ref()
            .is_some_and(|talk| talk.stage == Stage::Stranded)
        {
            self.set_stage(Stage::Unplaced);
        }
    }

    fn set_stage(&mut self, stage: Stage) {
        if let Some(talk) = &mut self.talk {
            talk.stage = stage;
        }
    }

    /// Takes the over one step towards the floor, and keeps its request up to date.
    pub(super) fn pursue_talk(&mut self, cx: &mut Cx, affiliations: &mut Affiliations) {
        let Some(talk) = &mut self.talk else { return };
        talk.patient_until.take_if(|until| *until <= cx.now);
        let (user, patient) = (talk.user.clone(), talk.patient_until.is_some());
        if talk.stage == Stage::Unplaced {
            let caller = if talk.as_gateway {
                cx.config.gateway.id.clone()
            } else {
                user.clone()
            };
            let prearranged = cx.config[self.group].kind == GroupType::Prearranged;
            let persona = self.persona(cx.config, &caller);
            let affiliating = affiliations.is_under_way(self.group, &caller)
                || affiliations.accounts.is_affiliating(persona, self.group);
            if let Some(leg) = self.leg_for(cx, &caller) {
                self.place_talk(leg, false);
            } else if !affiliations.accounts.is_ready(persona)
                || patient && prearranged && affiliating
            {
            } else if let Some(leg) = self.invite(cx, affiliations, &caller, Purpose::Talk) {
                if self
                    .talk
                    .as_ref()
                    .is_some_and(|talk| talk.stage == Stage::Unplaced)
                {
                    self.place_talk(leg, false);
                }
            } else {
                return self.refuse_talk(cx, "no media ports are free; widen media.ports");
            }
        }
        self.ask_for_floor(cx, &user, patient);
        self.watch_for_silence(cx);
    }

    fn ask_for_floor(&mut self, cx: &mut Cx, user: &McpttId, patient: bool) {
        let Some((stage, leg)) = self.talk.as_ref().and_then(|t| Some((t.stage, t.leg()?))) else {
            return;
        };
        let waits_for_upgrade =
            stage == Stage::Calling(leg) && patient && self.is_upgrading(cx, user);
        let Some(member) = self.members.get(&leg).filter(|_| !waits_for_upgrade) else {
            return;
        };
        let request = self.floor_request(cx, user, &member.leg.user);
        // The participant sends nothing for a request that holds no news.
        if let Some(floor) = self.members.get_mut(&leg).and_then(Member::floor) {
            let repeats = stage != Stage::Calling(leg);
            if !repeats || floor.is_controlled() {
                floor.request(cx.now, request);
            }
            if !repeats {
                self.place_talk(leg, true);
            }
        }
    }

    fn is_upgrading(&self, cx: &Cx, user: &McpttId) -> bool {
        let mut petitions = cx.board.condition(&self.scope).petitions.iter();
        petitions.any(|petition| petition.declare && petition.user == *user)
    }

    /// A request that was queued before its upgrade was granted has to be made again to count.
    pub(super) fn ask_again(&mut self, cx: &mut Cx) {
        let Some(talk) = &self.talk else { return };
        let urgent = cx.board.condition(&self.scope).priority_of(&talk.user) > Priority::Normal;
        if let (Stage::Queued(leg), true) = (talk.stage, urgent) {
            if let Some(floor) = self.members.get_mut(&leg).and_then(Member::floor) {
                floor.release(cx.now)
            }
            self.place_talk(leg, false);
        }
    }

    fn watch_for_silence(&mut self, cx: &mut Cx) {
        let Some(talk) = &mut self.talk else { return };
        let standing = talk
            .leg()
            .and_then(|leg| self.members.get(&leg))
            .map(|m| &m.standing);
        let answered = matches!(talk.stage, Stage::Queued(_) | Stage::Granted(..));
        let server_down = talk.stage == Stage::Stranded || cx.lines.is_down(self.server);
        let ringing = matches!(standing, Some(Standing::Inviting(i)) if i.responded);
        let silent = talk
            .silent_at
            .take_if(|at| answered || *at <= cx.now)
            .is_some();
        if !answered && (silent && !ringing || server_down && !talk.told_down) {
            (talk.told_down, talk.silent_at) = (server_down, None);
            cx.floor_news(&self.scope, talk.over, Floor::Unanswered { server_down });
        }
    }

    /// The INVITE of this leg was refused.
    pub(super) fn call_failed(
        &mut self,
        cx: &mut Cx,
        leg: LegId,
        response: &Response,
        try_again: bool,
    ) {
        let Some(talk) = self.talk.as_mut().filter(|talk| talk.leg() == Some(leg)) else {
            return;
        };
        let may_stand_in = cx.config[self.server].affiliation == Mode::Gateway
            && !cx.config[self.server].client
            && !talk.as_gateway
            && talk.user != cx.config.gateway.id;
        let unknown_radio = [
            Warning::NOT_AFFILIATED,
            Warning::NOT_MEMBER,
            Warning::UNKNOWN_USER,
        ];
        if response.is_local() || response.status() == 503 {
            talk.stage = Stage::Stranded;
        } else if try_again {
            talk.stage = Stage::Unplaced;
        } else if may_stand_in && unknown_radio.iter().any(|w| w.is_in(response)) {
            (talk.stage, talk.as_gateway) = (Stage::Unplaced, true);
        } else {
            self.refuse_talk(cx, &format!("the call was refused: {}", in_words(response)));
        }
    }

    pub(super) fn refuse_talk(&mut self, cx: &mut Cx, reason: &str) {
        if let Some(talk) = self.talk.take() {
            self.echo = talk.leg().map(|leg| (leg, cx.now + ECHO_TIME));
            self.last_active = cx.now;
            cx.floor_news(&self.scope, talk.over, Floor::Refused(reason.into()));
        }
    }

    pub(super) fn leg_gone(&mut self, cx: &mut Cx, leg: LegId, reason: &str) {
        self.stop_listening(cx, leg);
        self.echo.take_if(|(echoing, _)| *echoing == leg);
        match self.talk.as_mut().filter(|talk| talk.leg() == Some(leg)) {
            // The release crossed the key-up. Nothing has been sent, so nothing need be lost.
            Some(talk) if !talk.redialled && !matches!(talk.stage, Stage::Granted(..)) => {
                (talk.stage, talk.redialled) = (Stage::Unplaced, true);
            }
            Some(_) => self.refuse_talk(cx, &format!("the call ended: {reason}")),
            None => {}
        }
    }

    /// Tells the bridge where a granted over goes.
    pub(super) fn retarget(&self, cx: &mut Cx) {
        if let Some(talk) = &self.talk
            && let Stage::Granted(leg, ssrc) = talk.stage
        {
            let target = self
                .members
                .get(&leg)
                .and_then(|member| member.leg.target(ssrc));
            cx.floor_news(
                &self.scope,
                talk.over,
                Floor::Listeners(target.into_iter().collect()),
            );
        }
    }

    pub(super) fn pump_floors(&mut self, cx: &mut Cx) {
        while let Some((leg, event)) = self.members.iter_mut().find_map(|(id, member)| {
            let Standing::Joined(floor) = &mut member.standing else {
                return None;
            };
            Some((*id, floor.poll(cx, &member.leg)?))
        }) {
            match event {
                Event::RemoteStarted {
                    talker, urgency, ..
                }
                | Event::RemoteUpdated { talker, urgency } => {
                    self.listen(cx, leg, talker, urgency);
                }
                Event::RemoteEnded => self.stop_listening(cx, leg),
                event => self.answer_talk(cx, leg, &event),
            }
        }
    }

    fn answer_talk(&mut self, cx: &mut Cx, leg: LegId, event: &Event) {
        let Some(talk) = self.talk.as_ref().filter(|talk| talk.has_asked_on(leg)) else {
            return;
        };
        match event {
            Event::Granted { ssrc } => {
                cx.floor_news(&self.scope, talk.over, Floor::Granted);
                self.set_stage(Stage::Granted(leg, *ssrc));
                self.retarget(cx);
            }
            Event::Queued => self.set_stage(Stage::Queued(leg)),
            Event::Refused(Refusal::NoAnswer) => {
                self.leave(cx, leg, "the floor server does not answer")
            }
            // It asked before the server knew of the emergency, and asks again once it does.
            Event::Refused(Refusal::Denied(_)) if self.is_upgrading(cx, &talk.user) => {
                self.place_talk(leg, false);
                if let Some(talk) = &mut self.talk {
                    talk.patient_until = Some(cx.now + GROUNDWORK_WAIT);
                }
            }
            Event::Refused(refusal) => self.refuse_talk(cx, &refusal.to_string()),
            _ => {}
        }
    }

    /// Every dialog of a group carries the same speech, and the transmitter is keyed for one.
    fn listen(&mut self, cx: &mut Cx, leg: LegId, talker: Option<McpttId>, priority: Priority) {
        // While a radio talks on one dialog the others carry its echo, and that one all the rest.
        let echo = self
            .echo
            .filter(|(_, until)| cx.now < *until)
            .map(|(leg, _)| leg);
        let talking = self.talk.as_ref().and_then(Talk::leg).or(echo);
        if self
            .listening
            .as_ref()
            .map(|l| l.leg)
            .or(talking)
            .is_some_and(|chosen| chosen != leg)
        {
            return;
        }
        let since = cx.burst_start();
        let talk = RemoteTalk {
            leg,
            talker,
            priority,
            since: self.listening.get_or_insert(Listening { leg, since }).since,
            listeners: Vec::new(),
        };
        cx.indicate(Indication::RemoteTalk(self.scope.clone(), talk));
    }

    fn stop_listening(&mut self, cx: &mut Cx, leg: LegId) {
        if self
            .listening
            .take_if(|listening| listening.leg == leg)
            .is_some()
        {
            self.last_active = cx.now;
            cx.indicate(Indication::RemoteEnd(self.scope.clone()));
        }
    }
}
