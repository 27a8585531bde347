//! Whether this gateway is the active one, and until when it may transmit.

use std::time::{Duration, Instant};

use crate::config::WhenUnreachable;

/// How often [`Lease::advance`] is due.
pub const TICK: Duration = Duration::from_millis(100);
/// The end of a lease is left unused: time to unkey, and room for clocks that run unevenly.
const MARGIN: Duration = Duration::from_millis(500);
/// A longer gap between two ticks means that the process was not running.
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy)]
enum State {
    /// etcd has not answered since the start, and no other gateway was active before that.
    Unopposed,
    Standby,
    Active {
        until: Instant,
    },
}

#[derive(Debug)]
pub struct Lease {
    term: Duration,
    policy: WhenUnreachable,
    state: State,
    /// When the last question was put that etcd has answered.
    answered: Instant,
    /// Since when the process has run, and so has been asking, without a pause.
    awake: Instant,
    now: Instant,
}

impl Lease {
    pub fn new(now: Instant, term: Duration, policy: WhenUnreachable, was_standby: bool) -> Self {
        Self {
            term,
            policy,
            state: match was_standby {
                true => State::Standby,
                false => State::Unopposed,
            },
            answered: now,
            awake: now,
            now,
        }
    }

    /// Time is counted from the question, because the answer may have lain unread through a pause.
    pub fn answer(&mut self, asked: Instant, ours: bool) {
        self.answered = asked;
        let until = asked + self.term - MARGIN;
        self.state = match ours {
            true => State::Active { until },
            false => State::Standby,
        };
    }

    pub fn advance(&mut self, now: Instant) {
        if now > self.now + PAUSE {
            self.awake = now;
        }
        self.now = now;
        let has_asked = now >= self.awake + self.term;
        let grace = now + PAUSE;
        self.state = match (self.policy, self.state) {
            (WhenUnreachable::StandDown, State::Active { until }) if now >= until => State::Standby,
            (WhenUnreachable::StayActive, State::Active { until }) if has_asked => State::Active {
                until: until.max(grace),
            },
            (WhenUnreachable::StayActive, State::Unopposed) if has_asked => {
                State::Active { until: grace }
            }
            (_, state) => state,
        };
    }

    /// `None` on a standby. A time that has passed means active, but silent until etcd is heard.
    pub fn until(&self) -> Option<Instant> {
        match self.state {
            State::Active { until } => Some(until),
            State::Unopposed | State::Standby => None,
        }
    }

    /// Whether etcd has been asked in vain for a whole term.
    pub fn is_cut_off(&self) -> bool {
        self.now >= self.answered.max(self.awake) + self.term
    }

    pub fn deadline(&self) -> Instant {
        self.now + TICK
    }
}

#[cfg(test)]
mod tests {
    use super::WhenUnreachable::{StandDown, StayActive};
    use super::*;

    const TERM: Duration = Duration::from_secs(3);

    fn may_transmit(lease: &Lease) -> bool {
        lease.until().is_some_and(|until| lease.now < until)
    }

    /// Whether it may transmit at each tick of a time in which etcd says nothing.
    fn wait(lease: &mut Lease, time: Duration) -> Vec<bool> {
        let tick = |_| {
            lease.advance(lease.deadline());
            may_transmit(lease)
        };
        (0..time.div_duration_f32(TICK).round() as u32)
            .map(tick)
            .collect()
    }

    fn active(policy: WhenUnreachable) -> Lease {
        let mut lease = Lease::new(Instant::now(), TERM, policy, true);
        wait(&mut lease, TERM);
        lease.answer(lease.now, true);
        lease
    }

    #[test]
    fn standing_down_comes_before_the_lease_can_pass() {
        let mut lease = active(StandDown);
        assert!(!wait(&mut lease, TERM - MARGIN - TICK).contains(&false));
        wait(&mut lease, TICK);
        assert_eq!(lease.until(), None);
    }

    #[test]
    fn staying_active_has_no_gap_and_ends_when_another_holds_the_lease() {
        let mut lease = active(StayActive);
        assert!(!wait(&mut lease, TERM * 100).contains(&false));
        assert!(lease.is_cut_off());
        lease.answer(lease.now, false);
        assert!(!lease.is_cut_off());
        assert!(!wait(&mut lease, TERM * 100).contains(&true));
    }

    #[test]
    fn after_a_pause_etcd_is_asked_for_one_term_before_anything_is_sent() {
        for cut_off_for in [Duration::ZERO, TERM * 2] {
            let mut lease = active(StayActive);
            wait(&mut lease, cut_off_for);
            lease.advance(lease.now + TERM);
            assert!(!may_transmit(&lease));
            assert!(!wait(&mut lease, TERM - TICK).contains(&true));
            assert_eq!(wait(&mut lease, TICK), [true]);
        }
    }

    #[test]
    fn a_pause_that_ends_just_inside_the_lease_does_not_stretch_it() {
        let mut lease = active(StayActive);
        lease.advance(lease.now + TERM - MARGIN - TICK * 2);
        assert_eq!(wait(&mut lease, TICK * 3), [true, false, false]);
    }

    #[test]
    fn an_answer_from_before_a_pause_is_worth_nothing() {
        for policy in [StayActive, StandDown] {
            let mut lease = active(policy);
            let asked = lease.now;
            lease.answer(asked, true);
            lease.advance(asked + TERM);
            assert!(!may_transmit(&lease));
            lease.answer(lease.now, true);
            assert!(may_transmit(&lease));
        }
    }

    #[test]
    fn only_a_gateway_that_was_no_standby_starts_without_etcd() {
        for (policy, was_standby, starts) in [
            (StayActive, false, true),
            (StayActive, true, false),
            (StandDown, false, false),
        ] {
            let mut lease = Lease::new(Instant::now(), TERM, policy, was_standby);
            assert!(!wait(&mut lease, TERM - TICK).contains(&true));
            assert_eq!(wait(&mut lease, TICK), [starts]);
        }
    }
}
