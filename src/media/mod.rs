//! Speech: RTP, AMR-WB, resampling and buffers. Nothing here knows of signalling.

mod control;

pub use control::*;
