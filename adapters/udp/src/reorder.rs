//! Puts numbered packets in order and drops repeats. Packets that are in order never wait.

use std::time::{Duration, Instant};

/// How long packets wait for one that is missing before them.
const PATIENCE: Duration = Duration::from_millis(60);
/// After this long without progress, a number that seems old is a sender that has started afresh.
const STRAGGLERS: Duration = Duration::from_millis(200);
/// So is one further off than this either way (RFC 3550 A.1).
const MAX_MISORDER: u16 = 100;

/// The packets of one sender.
#[derive(Debug)]
pub struct Reorder<T> {
    /// The number that is due, and when a packet was last accepted.
    next: Option<(u16, Instant)>,
    /// In order, each with its number and arrival. There are at most [`MAX_MISORDER`].
    waiting: Vec<(u16, Instant, T)>,
}

impl<T> Default for Reorder<T> {
    fn default() -> Self {
        Self {
            next: None,
            waiting: Vec::new(),
        }
    }
}

impl<T> Reorder<T> {
    /// Takes a packet, and gives those whose turn has come.
    pub fn push(&mut self, number: u16, packet: T, now: Instant) -> Vec<T> {
        let (mut next, accepted) = self.next.unwrap_or((number, now));
        let mut ready = Vec::new();
        if number.wrapping_sub(next) > MAX_MISORDER {
            if next.wrapping_sub(number) <= MAX_MISORDER && now < accepted + STRAGGLERS {
                return ready;
            }
            (ready, next) = (self.flush(), number);
        }
        let place = |number: u16| number.wrapping_sub(next);
        let found = (self.waiting).binary_search_by_key(&place(number), |entry| place(entry.0));
        if let Err(at) = found {
            self.waiting.insert(at, (number, now, packet));
        }
        self.next = Some((next, now));
        ready.extend(self.release(now));
        ready
    }

    /// When to call [`Self::release`].
    pub fn deadline(&self) -> Option<Instant> {
        self.waiting.iter().map(|entry| entry.1 + PATIENCE).min()
    }

    /// The packets that are in order or have waited long enough.
    pub fn release(&mut self, now: Instant) -> Vec<T> {
        let mut ready = Vec::new();
        while let Some(deadline) = self.deadline()
            && let Some((next, _)) = &mut self.next
            && (self.waiting[0].0 == *next || now >= deadline)
        {
            let (number, _, packet) = self.waiting.remove(0);
            *next = number.wrapping_add(1);
            ready.push(packet);
        }
        ready
    }

    /// All that wait. The next packet may have any number.
    pub fn flush(&mut self) -> Vec<T> {
        self.next = None;
        self.waiting.drain(..).map(|entry| entry.2).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each packet is its own number, and comes at a time in milliseconds.
    fn order(arrivals: &[(u64, u16)]) -> Vec<u16> {
        let (mut reorder, start) = (Reorder::default(), Instant::now());
        let push = |&(ms, n)| reorder.push(n, n, start + Duration::from_millis(ms));
        arrivals.iter().flat_map(push).collect()
    }

    #[test]
    fn swapped_packets_are_sorted_and_repeats_dropped_across_the_wrap() {
        let arrivals = [65534, 0, 0, 65535, 65534, 1].map(|number| (0, number));
        assert_eq!(order(&arrivals), [65534, 65535, 0, 1]);
    }

    #[test]
    fn a_lost_packet_is_waited_for_briefly_and_is_not_played_late() {
        assert_eq!(order(&[(0, 1), (20, 3), (79, 4)]), [1]);
        assert_eq!(order(&[(0, 1), (20, 3), (80, 4), (90, 2)]), [1, 3, 4]);
    }

    #[test]
    fn a_sender_may_start_counting_afresh() {
        assert_eq!(order(&[(0, 8), (300, 0), (320, 1)]), [8, 0, 1]);
        assert_eq!(order(&[(0, 8), (0, 10), (0, 5000)]), [8, 10, 5000]);
    }
}
