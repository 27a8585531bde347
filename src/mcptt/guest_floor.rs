//! The floor of a leg whose arbiter is at the far end, or which has none.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Priority;

use super::context::Cx;
use super::floor::{Event, Message, Participant, Request, Start};
use super::leg::Leg;
use crate::ids::Ssrc;

/// Without floor control, a pause this long unkeys the radio.
const LEVEL_HANG: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub enum GuestFloor {
    Controlled(Box<Participant>),
    /// No floor control: we may always talk, and the peer talks while it is audible.
    Open {
        ssrc: Ssrc,
        audible_until: Option<Instant>,
        events: VecDeque<Event>,
    },
}

impl GuestFloor {
    /// For a leg that has just come up. `implicit` is the request that our offer made.
    pub fn new(now: Instant, leg: &mut Leg, implicit: Option<Request>) -> Self {
        let mut floor = match leg.floor_options() {
            Some(options) => {
                let start = match implicit.clone() {
                    Some(request) if options.granted => Start::Granted(request, options.ssrc),
                    Some(request) if options.implicit_request => Start::Requested(request),
                    _ => Start::Listening,
                };
                let user = leg.known_as.clone();
                Self::Controlled(Box::new(Participant::new(
                    now, user, leg.ssrc, options, start,
                )))
            }
            None => Self::Open {
                ssrc: leg.ssrc,
                audible_until: None,
                events: VecDeque::new(),
            },
        };
        // If the answer did not take it up, it has to be asked for in so many words.
        if let Some(request) = implicit {
            floor.request(now, request);
        }
        for message in leg.take_early() {
            floor.handle_message(now, &message);
        }
        floor
    }

    pub fn is_controlled(&self) -> bool {
        matches!(self, Self::Controlled(_))
    }

    pub fn request(&mut self, now: Instant, request: Request) {
        match self {
            Self::Controlled(floor) => {
                floor.request(now, request.priority, request.urgency, request.user);
            }
            Self::Open { ssrc, events, .. } => events.push_back(Event::Granted { ssrc: *ssrc }),
        }
    }

    pub fn release(&mut self, now: Instant) {
        if let Self::Controlled(floor) = self {
            floor.release(now);
        }
    }

    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        if let Self::Controlled(floor) = self {
            floor.handle_message(now, message);
        }
    }

    pub fn handle_speech(&mut self, now: Instant, source: Ssrc) {
        match self {
            Self::Controlled(floor) => floor.handle_speech(now, source),
            Self::Open {
                audible_until,
                events,
                ..
            } => {
                if audible_until.replace(now + LEVEL_HANG).is_none() {
                    events.push_back(Event::RemoteStarted {
                        talker: None,
                        ssrc: Some(source),
                        urgency: Priority::Normal,
                    });
                }
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        match self {
            Self::Controlled(floor) => floor.handle_timeout(now),
            Self::Open {
                audible_until,
                events,
                ..
            } => events.extend(
                audible_until
                    .take_if(|at| *at <= now)
                    .map(|_| Event::RemoteEnded),
            ),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Controlled(floor) => floor.deadline(),
            Self::Open { audible_until, .. } => *audible_until,
        }
    }

    /// Sends what is due, up to the next event that the call has to act on.
    pub fn poll(&mut self, cx: &mut Cx, leg: &Leg) -> Option<Event> {
        loop {
            let event = match self {
                Self::Controlled(floor) => floor.poll(),
                Self::Open { events, .. } => events.pop_front(),
            };
            match event? {
                Event::Send(message) => leg.send_floor(cx, &message),
                event => return Some(event),
            }
        }
    }
}
