//! The audio port of a donor radio: raw PCM over UDP, or a sound card through ALSA.
//!
//! Whatever the port's own rate, an adapter captures and plays 8 kHz
//! [`Frame`](lmr_iwf_adapter::Frame)s.
//!
//! ```toml
//! audio = { kind = "alsa", device = "plughw:1" }
//! audio = { kind = "udp", listen = "127.0.0.1:36001", remote = "127.0.0.1:36002", rate = 8000 }
//! ```

#[cfg(feature = "alsa")]
mod card;
mod detector;
mod playout;
mod port;
mod resample;
mod settings;
mod udp;

pub use detector::{Detected, LevelDetector};
pub use port::{AudioEvent, AudioPort};
pub use resample::Resampler;
pub use settings::AudioSettings;
