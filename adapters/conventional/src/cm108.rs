//! The pins of a CM108 or CM119 sound chip, through Linux's hidraw.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};

/// Interfaces wire the squelch to the chip's volume-down button.
const SQUELCH: u8 = 0x02;

#[derive(Debug)]
pub struct Cm108 {
    device: File,
    path: PathBuf,
}

impl Cm108 {
    pub fn open(path: &Path) -> Result<Self, String> {
        let device = open(path).map_err(|error| {
            let hint = match error.kind() {
                ErrorKind::NotFound => "; is it plugged in?",
                ErrorKind::PermissionDenied => "; a udev rule must give this user access",
                ErrorKind::WouldBlock => "; is another program using it?",
                _ => "",
            };
            format!("cannot open {}: {error}{hint}", path.display())
        })?;
        let path = path.to_owned();
        Ok(Self { device, path })
    }

    /// Makes GPIO `pin`, from 1 to 8, an output at this level.
    pub fn set(&mut self, pin: u32, high: bool) -> Result<(), String> {
        let mask = 1 << (pin - 1);
        let report = [0, 0, if high { mask } else { 0 }, mask, 0];
        (self.device.write_all(&report)).map_err(|error| self.lost(&error))
    }

    /// The squelch input, if it has changed.
    pub fn squelch(&mut self) -> Result<Option<bool>, String> {
        let mut report = [0; 4];
        match self.device.read(&mut report) {
            Ok(0) => Err(self.lost(&ErrorKind::UnexpectedEof.into())),
            Ok(_) => Ok(Some(report[0] & SQUELCH != 0)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(self.lost(&error)),
        }
    }

    fn lost(&self, error: &io::Error) -> String {
        format!("lost {}: {error}", self.path.display())
    }
}

fn open(path: &Path) -> io::Result<File> {
    let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let device = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    if !device.metadata()?.file_type().is_char_device() {
        return Err(io::Error::other("it is not a hidraw device"));
    }
    device.try_lock()?;
    Ok(device)
}
