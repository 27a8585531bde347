//! For the fuzz target. Internal: any release may change it.

use std::iter::from_fn;
use std::time::Instant;

use lmr_iwf_adapter::Frame;

use super::machine::Machine;
use crate::sim::Chip;
use crate::{Codec, Reply, Request};

/// Works a simulated chip whose line also carries stray bytes. Each step is what to do and its
/// bytes. Gives the number of frames that were asked for, and every reply.
pub fn run<'a>(codec: Codec, steps: impl Iterator<Item = (u8, &'a [u8])>) -> (usize, Vec<Reply>) {
    let (mut machine, mut chip) = (Machine::new(codec, String::new(), false), Chip::default());
    let (mut now, mut asked, mut replies) = (Instant::now(), 0, Vec::new());
    machine.handle_opened(now);
    for (action, bytes) in steps {
        match action % 4 {
            0 => machine.handle_bytes(bytes, now),
            1 => {
                while let Some(packet) = machine.poll_packet() {
                    machine.handle_bytes(&chip.receive(&packet).concat(), now);
                }
            }
            2 => {
                asked += 1;
                let request = match bytes {
                    [] => Request::Encode(Frame::silence()),
                    bits => Request::Decode(bits.to_vec()),
                };
                machine.handle_request(request, now);
            }
            _ => {
                now = machine.deadline().unwrap_or(now);
                machine.handle_timeout(now);
            }
        }
        replies.extend(from_fn(|| machine.poll_reply()));
    }
    machine.handle_closed("the input ended");
    replies.extend(from_fn(|| machine.poll_reply()));
    (asked, replies)
}
