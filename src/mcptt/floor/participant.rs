//! The floor participant (TS 24.380 6.2.4): asks a floor server for permission to talk.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::listener::{Burst, Listener};
use super::message::{DenyCause, Indicator, Kind, Message, Refusal, RevokeCause};
use crate::adapter::Priority;
use crate::ids::{McpttId, Ssrc};
use crate::mcptt::body::FloorOptions;
use crate::timers::earliest;

/// T100, T101 and T104: how long a message waits for its answer.
const REPEAT: Duration = Duration::from_secs(1);
/// Floor Releases in all.
const C100: u8 = 3;
/// Floor Requests in all. One more than the default, so that a grant 3 s late is still in time.
const C101: u8 = 4;
/// Queue Position Requests in all.
const C104: u8 = 3;
/// How long a queued request waits before it checks that the server still has it.
const QUEUE_CHECK: Duration = Duration::from_secs(5);
/// A Floor Idle this soon after a grant may have been overtaken by it.
const OVERTAKING: Duration = Duration::from_millis(200);
/// After this long, a lower sequence number means that the server is counting afresh.
const REORDERING: Duration = Duration::from_secs(2);
/// The Source field of our Floor Acks.
const SOURCE: u16 = 0;

/// What is asked for.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Request {
    pub priority: u8,
    pub urgency: Priority,
    /// The radio user on whose behalf it is asked.
    pub user: Option<McpttId>,
}

/// What the SDP exchange has already done about the floor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Start {
    Listening,
    /// The offer was an implicit request. It is repeated as a message if no answer comes.
    Requested(Request),
    /// The answer granted it, perhaps with `mc_ssrc`. [`Event::Granted`] follows at once.
    Granted(Request, Option<Ssrc>),
}

/// What a participant wants sent or known.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    Send(Message),
    /// Talk, with this SSRC. Comes again only if the server changes the SSRC.
    Granted {
        ssrc: Ssrc,
    },
    Queued,
    /// The request or the permission is over, and needs no release.
    Refused(Refusal),
    /// Someone else talks. `RemoteEnded` always comes before the next `RemoteStarted` or `Granted`.
    RemoteStarted {
        talker: Option<McpttId>,
        ssrc: Option<Ssrc>,
        urgency: Priority,
    },
    /// The burst goes on, but its talker has now been named or it has become more urgent.
    RemoteUpdated {
        talker: Option<McpttId>,
        urgency: Priority,
    },
    RemoteEnded,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    NoPermission,
    PendingRequest { implicit: bool },
    Queued,
    HasPermission { since: Instant },
    PendingRelease,
}

/// One dialog's floor participant.
#[derive(Debug)]
pub struct Participant {
    id: McpttId,
    ssrc: Ssrc,
    /// The SSRC of our latest grant.
    talk_ssrc: Ssrc,
    options: FloorOptions,
    state: State,
    /// The latest request.
    request: Request,
    /// T100, T101 or T104, as the state has it.
    repeat_at: Option<Instant>,
    /// C100, C101 or C104, likewise.
    sent: u8,
    /// The newest sequence number, and when it came.
    sequence: Option<(u16, Instant)>,
    listener: Listener,
    events: VecDeque<Event>,
}

impl Participant {
    /// `id` is the dialog's own user, and `options` are those in the server's SDP.
    pub fn new(now: Instant, id: McpttId, ssrc: Ssrc, options: FloorOptions, start: Start) -> Self {
        let mut participant = Self {
            id,
            ssrc,
            talk_ssrc: options.ssrc.unwrap_or(ssrc),
            options,
            state: State::NoPermission,
            request: Request::default(),
            repeat_at: None,
            sent: 0,
            sequence: None,
            listener: Listener::default(),
            events: VecDeque::new(),
        };
        match start {
            Start::Listening => {}
            Start::Requested(request) => {
                participant.request = request;
                participant.state = State::PendingRequest { implicit: true };
                participant.repeat_at = Some(now + REPEAT);
                participant.sent = 1;
            }
            Start::Granted(request, ssrc) => {
                participant.request = request;
                participant.take_grant(now, ssrc.or(options.ssrc));
            }
        }
        participant
    }

    pub fn has_permission(&self) -> bool {
        matches!(self.state, State::HasPermission { .. })
    }

    /// Asks for the floor. While it is asked for or held, the server is told only of a higher
    /// urgency or priority, or of another user; a holder gets no second [`Event::Granted`].
    pub fn request(
        &mut self,
        now: Instant,
        priority: u8,
        urgency: Priority,
        user: Option<McpttId>,
    ) {
        let old = &self.request;
        let news = (urgency, priority) > (old.urgency, old.priority) || user != old.user;
        let state = match self.state {
            State::NoPermission | State::PendingRelease => {
                State::PendingRequest { implicit: false }
            }
            _ if !news => return,
            State::HasPermission { .. } => self.state,
            _ => State::PendingRequest { implicit: false },
        };
        self.request = Request {
            priority,
            urgency,
            user,
        };
        self.begin(now, state);
    }

    /// Gives up the floor, or the request for it.
    pub fn release(&mut self, now: Instant) {
        if !matches!(self.state, State::NoPermission | State::PendingRelease) {
            self.begin(now, State::PendingRelease);
        }
    }

    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        let ack = message.ack(self.header_ssrc(), SOURCE);
        self.events.extend(ack.map(Event::Send));
        match message.kind {
            Kind::Granted { ssrc, .. } => match self.state {
                State::NoPermission | State::PendingRelease => {
                    self.begin(now, State::PendingRelease);
                }
                _ => self.take_grant(now, ssrc),
            },
            Kind::Taken {
                ref talker,
                sequence,
                ssrc,
                ..
            } if self.note_sequence(now, sequence) => {
                let burst = Burst {
                    talker: talker.clone(),
                    ssrc,
                    urgency: message
                        .indicator
                        .map_or_else(Priority::default, Indicator::urgency),
                };
                self.taken(now, burst);
            }
            Kind::Idle { sequence } if self.note_sequence(now, sequence) => self.idle(now),
            Kind::Deny(cause) => self.denied(cause),
            Kind::Revoke(cause) => self.revoked(now, cause),
            Kind::QueuePositionInfo { position, .. } => self.queue_position(now, position),
            _ => {}
        }
    }

    /// RTP is arriving.
    pub fn handle_speech(&mut self, now: Instant, ssrc: Ssrc) {
        if !self.has_permission() && ssrc != self.ssrc && ssrc != self.talk_ssrc {
            self.listener.speech(now, ssrc);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.listener.handle_timeout(now, &mut self.events);
        if self.repeat_at.is_none_or(|at| at > now) {
            return;
        }
        match self.state {
            State::PendingRequest { .. } if self.sent >= C101 => {
                // Some servers let a Floor Taken stand for the Floor Deny.
                let refusal = match self.listener.is_playing() {
                    true => Refusal::Denied(DenyCause::FLOOR_TAKEN),
                    false => Refusal::NoAnswer,
                };
                self.give_up(now, refusal);
            }
            State::Queued if self.sent >= C104 => self.give_up(now, Refusal::NoAnswer),
            State::HasPermission { .. } if self.sent >= C101 => self.repeat_at = None,
            State::PendingRelease if self.sent >= C100 => self.enter(State::NoPermission),
            _ => self.transmit(now),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.repeat_at, self.listener.deadline()])
    }

    pub fn poll(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn take_grant(&mut self, now: Instant, ssrc: Option<Ssrc>) {
        let held = self.has_permission();
        let ssrc = ssrc.unwrap_or(if held { self.talk_ssrc } else { self.ssrc });
        self.listener.end(now, &mut self.events);
        if !held || ssrc != self.talk_ssrc {
            self.events.push_back(Event::Granted { ssrc });
        }
        self.talk_ssrc = ssrc;
        self.enter(State::HasPermission { since: now });
    }

    fn taken(&mut self, now: Instant, burst: Burst) {
        // Some servers announce a talker to the talker as well.
        let ours = match &burst.talker {
            Some(talker) => *talker == self.id || Some(talker) == self.request.user.as_ref(),
            None => burst.ssrc == Some(self.talk_ssrc),
        };
        if ours || burst.ssrc == Some(self.ssrc) {
            return;
        }
        // The server may give this talker the SSRC that it once gave us.
        self.talk_ssrc = self.ssrc;
        match self.state {
            State::HasPermission { .. } => {
                self.give_up(now, Refusal::Revoked(RevokeCause::PRE_EMPTED));
            }
            State::PendingRelease => self.enter(State::NoPermission),
            State::PendingRequest { implicit: true } => self.ask_again(now),
            // A request stands until it is answered: a queue position or a grant may follow.
            _ => {}
        }
        self.listener.taken(now, burst, &mut self.events);
    }

    fn idle(&mut self, now: Instant) {
        self.listener.end(now, &mut self.events);
        match self.state {
            // Whichever of the two was sent last, asking again ends in a grant.
            State::HasPermission { since } if now < since + OVERTAKING => {
                self.begin(now, self.state);
            }
            State::HasPermission { .. } => {
                self.give_up(now, Refusal::Revoked(RevokeCause::NO_PERMISSION));
            }
            State::PendingRelease => self.enter(State::NoPermission),
            State::Queued | State::PendingRequest { implicit: true } => self.ask_again(now),
            State::NoPermission | State::PendingRequest { implicit: false } => {}
        }
    }

    fn denied(&mut self, cause: DenyCause) {
        if matches!(self.state, State::PendingRequest { .. } | State::Queued) {
            self.enter(State::NoPermission);
            self.events
                .push_back(Event::Refused(Refusal::Denied(cause)));
        }
    }

    fn revoked(&mut self, now: Instant, cause: RevokeCause) {
        let stray_speech = cause == RevokeCause::NO_PERMISSION;
        match self.state {
            State::PendingRelease => {}
            // The server repeats it until it has a Floor Release.
            State::NoPermission => self.begin(now, State::PendingRelease),
            // This is about the tail of our last burst. T101 renews the request.
            State::PendingRequest { .. } if stray_speech => self.send(self.release_message()),
            State::Queued if stray_speech => {
                self.send(self.release_message());
                self.ask_again(now);
            }
            _ => self.give_up(now, Refusal::Revoked(cause)),
        }
    }

    fn queue_position(&mut self, now: Instant, position: u8) {
        match (self.state, position != Kind::NOT_QUEUED) {
            (State::PendingRequest { .. } | State::Queued, true) => {
                if self.state != State::Queued {
                    self.events.push_back(Event::Queued);
                }
                self.enter(State::Queued);
                self.repeat_at = Some(now + QUEUE_CHECK);
            }
            (State::Queued, false) => self.ask_again(now),
            (State::NoPermission, true) => self.begin(now, State::PendingRelease),
            _ => {}
        }
    }

    /// Whether a Floor Taken or Floor Idle with this number is to be believed.
    fn note_sequence(&mut self, now: Instant, sequence: Option<u16>) -> bool {
        let Some(sequence) = sequence else {
            return true;
        };
        if let Some((newest, at)) = self.sequence {
            let step = sequence.wrapping_sub(newest).cast_signed();
            // A copy of what came before our grant says nothing about the grant.
            if step < 0 && now < at + REORDERING || step == 0 && self.has_permission() {
                return false;
            }
        }
        self.sequence = Some((sequence, now));
        true
    }

    fn ask_again(&mut self, now: Instant) {
        self.begin(now, State::PendingRequest { implicit: false });
    }

    /// Releases as well, in case the server sees things differently.
    fn give_up(&mut self, now: Instant, refusal: Refusal) {
        self.events.push_back(Event::Refused(refusal));
        self.begin(now, State::PendingRelease);
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.repeat_at = None;
        self.sent = 0;
    }

    /// Enters a state and sends its message.
    fn begin(&mut self, now: Instant, state: State) {
        self.enter(state);
        self.transmit(now);
    }

    /// Sends the message that this state repeats.
    fn transmit(&mut self, now: Instant) {
        let Request { priority, .. } = self.request;
        let kind = match self.state {
            State::NoPermission => return,
            State::PendingRequest { .. } | State::HasPermission { .. } => Kind::Request {
                priority: Some(priority.min(self.options.priority.unwrap_or(priority))),
                user: self.request.user.clone(),
            },
            State::Queued => Kind::QueuePositionRequest,
            State::PendingRelease => self.release_message(),
        };
        self.send(kind);
        self.sent += 1;
        self.repeat_at = Some(now + REPEAT);
    }

    fn release_message(&self) -> Kind {
        let user = self.request.user.clone();
        Kind::Release { user }
    }

    fn send(&mut self, kind: Kind) {
        let indicator = Indicator::new(self.request.urgency, false, self.options.queueing);
        self.events.push_back(Event::Send(Message {
            indicator: Some(indicator),
            ..Message::new(self.header_ssrc(), kind)
        }));
    }

    fn header_ssrc(&self) -> Ssrc {
        self.options.floor_ssrc.unwrap_or(self.ssrc)
    }
}
