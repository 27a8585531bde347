//! Every fuzz target in one program. `FUZZ_TARGET` names the one to run.

#![no_main]

mod adapters;
mod files;
mod gateway;
mod media;
mod messages;
#[allow(dead_code, unused_imports)]
#[path = "../../tests/behaviour/rig/mod.rs"]
mod rig;

use std::sync::LazyLock;
use std::time::Duration;

type Target = fn(&[u8]);

const TARGETS: &[(&str, Target)] = &[
    ("ambe3000", adapters::ambe3000),
    ("bodies", messages::bodies),
    ("config", files::config),
    ("conventional", adapters::conventional),
    ("dmr", adapters::dmr),
    ("floor", messages::floor),
    ("framer", messages::framer),
    ("gateway", gateway::run),
    ("leg", media::leg),
    ("p25-dfsi", adapters::p25_dfsi),
    ("roster", files::roster),
    ("rtp", adapters::rtp),
    ("sip", messages::sip),
    ("tetra-pei", adapters::tetra_pei),
    ("usrp", adapters::usrp),
];

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let wanted = std::env::var("FUZZ_TARGET").unwrap_or_default();
    let Some((_, target)) = TARGETS.iter().find(|(name, _)| *name == wanted) else {
        let names: Vec<_> = TARGETS.iter().map(|(name, _)| *name).collect();
        eprintln!("no target is called {wanted:?}; use {}", names.join(", "));
        std::process::exit(2);
    };
    *target
});

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&TARGET); }, |data: &[u8]| TARGET(data));

/// Cuts an input at each `~~` into steps: a byte that says what to do, and the bytes to do it with.
/// Unlike lengths, a separator survives insertions, and can be typed in a seed.
fn steps(data: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = Some(data);
    let pieces = std::iter::from_fn(move || {
        let data = rest?;
        let end = data.windows(2).position(|pair| pair == b"~~");
        rest = end.map(|end| &data[end + 2..]);
        Some(&data[..end.unwrap_or(data.len())])
    });
    pieces.filter_map(|piece| piece.split_first().map(|(&action, bytes)| (action, bytes)))
}

/// The wait that a step asks for: from nothing to 16 s, with most of the choices short.
fn pause(bytes: &[u8]) -> Duration {
    let root = u64::from(bytes.first().copied().unwrap_or(9));
    Duration::from_millis(root * root / 4)
}
