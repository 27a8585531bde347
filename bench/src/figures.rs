//! How measurements are printed.

use std::fmt::Display;
use std::time::Duration;

pub fn show(subject: impl Display, figures: impl Display) {
    println!("  {:<18} {figures}", subject.to_string());
}

/// The median, 99th percentile and maximum, each by nearest rank.
pub fn spread(mut times: Vec<Duration>) -> String {
    times.sort();
    let at = |percent: usize| {
        let rank = (times.len() * percent).div_ceil(100).saturating_sub(1);
        times.get(rank).copied().map_or(f64::NAN, milliseconds)
    };
    let (median, p99, max) = (at(50), at(99), at(100));
    format!("median {median:.2} ms, p99 {p99:.2} ms, max {max:.2} ms")
}

pub fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

pub fn microseconds_each(time: Duration, count: usize) -> f64 {
    time.as_secs_f64() * 1e6 / count as f64
}
