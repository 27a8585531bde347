//! One call of a group homed here (TS 24.379 10.1.1.4, 10.1.2.4): its members, floor and timers.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use lmr_iwf_adapter::Priority;

use super::mail::{Mail, News};
use crate::bridge::{Floor, Scope};
use crate::config::GroupType;
use crate::events::Topic;
use crate::ids::{GroupId, LegId, McpttId, OverId};
use crate::mcptt::body::{Description, FloorOptions, Info, SessionType};
use crate::mcptt::context::Cx;
use crate::mcptt::floor::{self, Kind, SpeaksFor};
use crate::mcptt::host_floor::{HostFloor, Legs, Seat};
use crate::mcptt::leg::{Leg, NewLeg};
use crate::mcptt::refusal::in_words;
use crate::mcptt::wire::{self, Bodies, Role};
use crate::sip::{ClientTxn, Method, Request, Response};
use crate::timers::earliest;

/// What the user part of every session identity starts with.
pub const SESSION_PREFIX: &str = "session-";

#[derive(Debug)]
pub struct Call {
    pub(super) group: GroupId,
    pub(super) scope: Scope,
    /// The user part of its session identity.
    pub(super) session: String,
    initiator: McpttId,
    pub(super) floor: HostFloor,
    pub(super) members: BTreeMap<LegId, Member>,
    /// Who has a leg, for the sake of groups with thousands of members.
    users: HashSet<McpttId>,
    /// No one has been invited yet.
    fresh: bool,
    pub(super) broadcast: Option<Seat>,
    /// The initiator's INVITE, while TNG1 runs.
    pub(super) held: Option<super::join::Held>,
    tng3: Option<Instant>,
    ended: bool,
}

#[derive(Debug)]
pub(super) struct Member {
    pub leg: Leg,
    /// Our INVITE and re-INVITEs that have no final response, with the news that each carries.
    requests: Vec<(ClientTxn, Option<Arc<News>>)>,
    /// The group's priority when the leg was opened.
    opened_at: Priority,
    /// What warning 149 has promised for after the ACK.
    pub promised: Option<Info>,
}

impl Legs for BTreeMap<LegId, Member> {
    fn leg(&self, id: LegId) -> Option<&Leg> {
        self.get(&id).map(|member| &member.leg)
    }

    fn all(&self) -> impl Iterator<Item = &Leg> {
        self.values().map(|member| &member.leg)
    }
}

impl Call {
    pub fn new(cx: &mut Cx, group: GroupId, initiator: &McpttId) -> Self {
        let config = &cx.config[group];
        let floor = HostFloor::new(cx, |settings| {
            settings.talk_limit = config.talk_limit;
            settings.inactivity =
                (config.kind == GroupType::Prearranged).then_some(config.hang_time);
            settings.queueing = config.queueing;
            settings.radios_present = !config.radio.is_empty();
        });
        Self {
            group,
            scope: group.into(),
            session: format!("{SESSION_PREFIX}{:016x}", cx.lines.rng.u64(..)),
            initiator: initiator.clone(),
            floor,
            members: BTreeMap::new(),
            users: HashSet::new(),
            fresh: true,
            broadcast: None,
            held: None,
            tng3: None,
            ended: false,
        }
    }

    pub fn is_fresh(&self) -> bool {
        self.fresh
    }

    pub fn everyone_invited(&mut self) {
        self.fresh = false;
    }

    pub fn has(&self, user: &McpttId) -> bool {
        self.users.contains(user)
    }

    pub fn talker(&self) -> Option<&McpttId> {
        self.floor.server.talker().map(|talker| &talker.id)
    }

    pub(super) fn add(
        &mut self,
        cx: &mut Cx,
        leg: Leg,
        request: Option<(ClientTxn, Option<Arc<News>>)>,
    ) {
        if self.members.is_empty() {
            cx.note(
                Topic::Call,
                &self.scope,
                format!("call set up by {}", self.initiator),
            );
        }
        self.users.insert(leg.user.clone());
        let member = Member {
            leg,
            requests: request.into_iter().collect(),
            opened_at: cx.board.condition(&self.scope).priority(),
            promised: None,
        };
        self.members.insert(member.leg.id, member);
    }

    /// What a user may do on the floor.
    pub(super) fn seat_for(&self, cx: &Cx, user: &McpttId) -> floor::Member {
        let group = &cx.config[self.group];
        floor::Member {
            max_priority: group.floor_priority,
            queueing: group.queueing,
            receive_only: group.listen_only.includes(user, false),
            may_pre_empt: group.may_pre_empt.includes(user, false),
            urgency: cx.board.condition(&self.scope).priority_of(user),
            // `handle_floor` has already removed any name that the member may not use.
            speaks_for: Some(SpeaksFor::new(|_| true)),
            ..floor::Member::remote(user.clone())
        }
    }

    /// The mcptt-info of our INVITE or re-INVITE. It always states a priority in force.
    fn info(&self, cx: &Cx, to: &McpttId, news: Option<&Arc<News>>) -> Info {
        let group = &cx.config[self.group];
        let mut info = news.map_or_else(Info::default, |news| news.addressed(cx, to));
        info.request_uri = Some(to.clone());
        info.calling_group = Some(group.id.clone());
        info.calling_user
            .get_or_insert_with(|| self.initiator.clone());
        info.broadcast = self.broadcast.map(|_| true);
        info.session_type = Some(match group.kind {
            GroupType::Prearranged => SessionType::Prearranged,
            GroupType::Chat => SessionType::Chat,
        });
        info
    }

    /// Invites a member who has no leg. `false` if no INVITE went out.
    pub fn invite(&mut self, cx: &mut Cx, user: &McpttId, news: Option<&Arc<News>>) -> bool {
        let priority = cx.board.condition(&self.scope).priority();
        let Some(server) = cx.config.server_of(user).filter(|_| !self.has(user)) else {
            return false;
        };
        let Some(new) = NewLeg::open(cx, priority > Priority::Normal) else {
            cx.warn(
                Topic::Call,
                &self.scope,
                format!("{user} is not invited: no media ports are free"),
            );
            return false;
        };
        let group = &cx.config[self.group];
        let options = FloorOptions {
            queueing: group.queueing,
            priority: Some(group.floor_priority),
            ..FloorOptions::default()
        };
        let (leg, txn) = new.invite(cx, (&self.scope, server, user), options, |cx, sdp| {
            let request = Role::Controlling
                .request(cx.config, server, Method::Invite)
                .with_header(
                    "Contact",
                    Role::Controlling.contact(cx, server, &self.session),
                )
                .with_header("Answer-Mode", "Auto");
            let parts = wire::parts_with(
                Some(sdp),
                &self.info(cx, user, news),
                news.and_then(|n| n.position),
                cx.config[server].booleans,
            );
            wire::invitation(cx.config, request, priority, parts)
        });
        self.add(cx, leg, Some((txn, news.cloned())));
        true
    }

    /// Sends a re-INVITE to everyone who has joined, and gives those who now have the news.
    pub fn update_members(
        &mut self,
        cx: &mut Cx,
        news: &Arc<News>,
        except: Option<LegId>,
    ) -> BTreeSet<McpttId> {
        let legs: Vec<LegId> = self.members.keys().copied().collect();
        let told = |leg: &LegId| Some(*leg) == except || self.update(cx, *leg, news);
        let told: Vec<LegId> = legs.into_iter().filter(told).collect();
        told.iter()
            .filter_map(|leg| Some(self.members.leg(*leg)?.user.clone()))
            .collect()
    }

    fn update(&mut self, cx: &mut Cx, leg: LegId, news: &Arc<News>) -> bool {
        let Some(user) = self
            .members
            .leg(leg)
            .filter(|leg| leg.is_up())
            .map(|leg| &leg.user)
        else {
            return false;
        };
        let (info, priority) = (
            self.info(cx, user, Some(news)),
            cx.board.condition(&self.scope).priority(),
        );
        let Some(member) = self.members.get_mut(&leg) else {
            return false;
        };
        let booleans = cx.config[member.leg.server].booleans;
        let parts = wire::parts_with(
            Some(member.leg.offer_again()),
            &info,
            news.position,
            booleans,
        );
        let request =
            wire::invitation(cx.config, Request::new(Method::Invite, ""), priority, parts);
        let txn = cx.sip.request_in(cx.now, member.leg.dialog, request);
        member
            .requests
            .extend(txn.map(|txn| (txn, Some(news.clone()))));
        txn.is_some()
    }

    pub fn handle_response(
        &mut self,
        cx: &mut Cx,
        mail: &mut Mail,
        leg: LegId,
        txn: ClientTxn,
        response: &Response,
    ) {
        let Some(member) = self.members.get_mut(&leg).filter(|_| response.is_final()) else {
            return;
        };
        let Some((_, news)) = member.requests.extract_if(.., |(t, _)| *t == txn).next() else {
            return;
        };
        let (user, joining) = (member.leg.user.clone(), !member.leg.is_up());
        // A request that took long may have arrived after the MESSAGE that overtook its news.
        if let Some(news) = news.filter(|news| !response.is_success() || news.is_outdated(cx)) {
            // After glare the call's priority has to be put right too, which a MESSAGE cannot do.
            if response.status() == 491 && !joining {
                let state = mail.state(cx, self.group, None);
                self.update(cx, leg, &state);
            }
            mail.restate(cx, &user, &news);
        }
        let answer = match response.is_success() {
            true => Bodies::of_response(response)
                .media()
                .map_err(|error| error.to_string()),
            false => Err(in_words(response)),
        };
        let seat = self.seat_for(cx, &user);
        match (answer, self.members.get_mut(&leg)) {
            (Ok(answer), Some(member)) => {
                member.leg.agree(cx, answer);
                self.floor.retarget();
                if joining {
                    self.floor.welcome(cx, &mut member.leg, seat);
                }
                // Its INVITE is out of date, and may have arrived after the MESSAGE that said so.
                if joining && member.opened_at != cx.board.condition(&self.scope).priority() {
                    let state = mail.state(cx, self.group, None);
                    self.update(cx, leg, &state);
                }
            }
            (Err(why), _) if joining => {
                cx.note(
                    Topic::Call,
                    &self.scope,
                    format!("{user} did not join: {why}"),
                );
                self.remove(cx, mail, leg);
            }
            _ => {}
        }
    }

    pub fn take_ack(&mut self, cx: &mut Cx, leg: LegId, sdp: Option<&[u8]>) {
        if let Some(member) = self.members.get_mut(&leg) {
            if sdp.is_some_and(|sdp| Description::parse(sdp).is_ok()) {
                member.leg.take_answer(cx, sdp);
                self.floor.retarget();
            }
            if let Some(info) = member.promised.take() {
                cx.sip
                    .request_in(cx.now, member.leg.dialog, wire::info_request(&info));
            }
        }
    }

    pub fn handle_floor(&mut self, cx: &mut Cx, leg: LegId, from: SocketAddr, datagram: &[u8]) {
        let Some(member) = self.members.get_mut(&leg) else {
            return;
        };
        let (server, own) = (member.leg.server, member.leg.user.clone());
        for mut message in member.leg.read_floor(from, datagram) {
            if let Kind::Request { user, .. } = &mut message.kind {
                // Another gateway names its radio here. No one may borrow the name of a user who
                // is in the call, of another server's user, or of a stranger to the group.
                let group = &cx.config[self.group];
                user.take_if(|user| {
                    let same_server = cx.config.server_of(user) == Some(server);
                    let may_talk =
                        group.has_member(user) && !group.listen_only.includes(user, false);
                    !same_server || !may_talk || self.users.contains(user)
                });
                let urgency = cx
                    .board
                    .condition(&self.scope)
                    .priority_of(user.as_ref().unwrap_or(&own));
                self.floor
                    .server
                    .set_urgency(cx.now, Seat::Leg(leg), urgency);
            }
            self.floor
                .server
                .handle_message(cx.now, Seat::Leg(leg), &message);
        }
    }

    pub fn talk(&mut self, cx: &mut Cx, over: OverId, user: McpttId) {
        let group = &cx.config[self.group];
        let urgent = cx.board.condition(&self.scope).priority_of(&user) > Priority::Normal;
        if group.listen_only.includes(&user, true) && !urgent {
            return cx.floor_news(
                &self.scope,
                over,
                Floor::Refused("it may only listen".into()),
            );
        }
        if self.floor.radio().is_none() {
            let seat = floor::Member {
                may_pre_empt: group.may_pre_empt.includes(&user, true),
                ..floor::Member::local(user.clone())
            };
            self.floor.server.join(cx.now, Seat::Radio, seat, false);
        }
        self.floor
            .talk(cx, &self.scope, over, user, group.floor_priority);
    }

    /// Brings the floor into line with the group's state.
    pub fn rerank(&mut self, cx: &Cx) {
        let condition = cx.board.condition(&self.scope);
        if condition.priority() > Priority::Normal && self.broadcast.take().is_some() {
            self.floor.server.end_broadcast();
        }
        let talker = self
            .floor
            .server
            .talker()
            .map(|talker| (talker.key, talker.id.clone()));
        for leg in self.members.all() {
            let speaking = talker
                .as_ref()
                .filter(|(seat, _)| *seat == Seat::Leg(leg.id));
            let urgency = condition.priority_of(speaking.map_or(&leg.user, |(_, id)| id));
            self.floor
                .server
                .set_urgency(cx.now, Seat::Leg(leg.id), urgency);
        }
        self.floor
            .rerank(cx, &self.scope, cx.config[self.group].floor_priority);
    }

    pub fn remove(&mut self, cx: &mut Cx, mail: &mut Mail, leg: LegId) {
        let Some(member) = self.members.remove(&leg) else {
            return;
        };
        let user = member.leg.user.clone();
        if !self.ended && !self.members.all().any(|other| other.user == user) {
            self.users.remove(&user);
        }
        for news in member.requests.iter().filter_map(|(_, news)| news.as_ref()) {
            mail.restate(cx, &user, news);
        }
        self.floor.unseat(cx.now, leg);
        member.leg.close(cx);
        let gave_up = self.held.take_if(|held| held.leg == leg).is_some();
        if !self.ended && (gave_up || self.broadcast == Some(Seat::Leg(leg))) {
            self.release(cx, mail, "its initiator left");
        } else if !self.ended && self.members.is_empty() {
            cx.note(
                Topic::Call,
                &self.scope,
                "call ended: the last MCPTT user left",
            );
        }
    }

    pub fn remove_user(&mut self, cx: &mut Cx, mail: &mut Mail, user: &McpttId) {
        let legs = self.members.all().filter(|leg| leg.user == *user);
        for leg in legs.map(|leg| leg.id).collect::<Vec<_>>() {
            self.remove(cx, mail, leg);
        }
    }

    pub fn release(&mut self, cx: &mut Cx, mail: &mut Mail, reason: &str) {
        self.ended = true;
        if !self.members.is_empty() {
            cx.note(Topic::Call, &self.scope, format!("call ended: {reason}"));
        }
        self.floor.close(cx, &self.scope, reason);
        while let Some(leg) = self.members.keys().next().copied() {
            self.remove(cx, mail, leg);
        }
    }

    /// Acts on the floor and the timers. `false` once the call is over.
    pub fn advance(&mut self, cx: &mut Cx, mail: &mut Mail) -> bool {
        self.await_required(cx, mail);
        // TNG3 stands still during an emergency, and then starts afresh.
        let limit = cx.config[self.group].call_limit;
        let limit = limit.filter(|_| cx.board.condition(&self.scope).emergency.is_none());
        self.tng3 = limit.map(|limit| self.tng3.unwrap_or(cx.now + limit));
        if self.ended {
        } else if self.floor.pump(cx, &self.scope, &self.members) && self.held.is_none() {
            self.release(cx, mail, "the hang time is over");
        } else if self.tng3.is_some_and(|at| at <= cx.now) {
            self.release(cx, mail, "it reached call_limit_s");
        }
        !self.ended && (self.floor.radio().is_some() || !self.members.is_empty())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let tng1 = self.held.as_ref().map(|held| held.until);
        earliest([self.floor.deadline(), tng1, self.tng3])
    }
}
