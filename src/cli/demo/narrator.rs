//! What the demo prints and records.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Instant;

use hound::{SampleFormat, WavSpec, WavWriter};
use lmr_iwf_adapter::Frame;

use crate::cli::{Outcome, print};

pub struct Narrator {
    folder: PathBuf,
    start: Instant,
}

impl Narrator {
    /// Fails at once if recordings could not be saved in `folder`.
    pub fn new(folder: &Path) -> Result<Self, String> {
        std::fs::create_dir_all(folder)
            .and_then(|()| tempfile::tempfile_in(folder))
            .map_err(|error| {
                let folder = folder.display();
                format!("cannot write to {folder}: {error}; name another folder with --out")
            })?;
        Ok(Self {
            folder: folder.to_owned(),
            start: Instant::now(),
        })
    }

    pub fn heading(&self, title: &str) -> Outcome {
        print(&format!("\n{title}\n"))
    }

    /// Something that a character does.
    pub fn action(&self, who: &str, what: impl Display) -> Outcome {
        self.line("", who, what)
    }

    /// Something that was checked and found right.
    pub fn passed(&self, who: &str, what: impl Display) -> Outcome {
        self.line("ok", who, what)
    }

    pub fn record(&self, name: &str, samples: &[i16]) -> Outcome {
        let path = self.folder.join(name).with_extension("wav");
        let format = WavSpec {
            channels: 1,
            sample_rate: Frame::RATE,
            bits_per_sample: 16,
            sample_format: SampleFormat::Int,
        };
        let written = WavWriter::create(&path, format).and_then(|mut file| {
            samples.iter().try_for_each(|s| file.write_sample(*s))?;
            file.finalize()
        });
        Ok(written.map_err(|error| format!("cannot write {}: {error}", path.display()))?)
    }

    pub fn close(&self) -> Outcome {
        let folder = self.folder.display();
        self.heading(&format!(
            "Every step passed. What each side heard is in {folder}, as WAV files."
        ))
    }

    fn line(&self, mark: &str, who: &str, what: impl Display) -> Outcome {
        let seconds = self.start.elapsed().as_secs_f32();
        print(&format!("{seconds:6.1} s  {mark:2}  {who:12}  {what}\n"))
    }
}
