//! A pseudo-terminal in place of a simulated radio's serial port.
//!
//! Internal: it is public only for tests and demonstrations, and any release may change it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::path::PathBuf;

use rustix::fs::{Mode, OFlags};
use rustix::{pty, termios};
use tempfile::TempDir;

/// The radio's end of a cable that can be pulled. It never blocks.
#[derive(Debug)]
pub struct Terminal {
    /// Holds a link to the terminal. A bare `/dev/pts` name could pass to somebody else's.
    folder: TempDir,
    /// The radio's end, and the gateway's, which is held so that the port outlives a gateway.
    ends: Option<(File, OwnedFd)>,
}

impl Terminal {
    /// A cable that is not yet plugged in.
    pub fn new() -> io::Result<Self> {
        let folder = TempDir::with_prefix("radio-")?;
        Ok(Self { folder, ends: None })
    }

    /// What the gateway opens.
    pub fn path(&self) -> PathBuf {
        self.folder.path().join("port")
    }

    pub fn plug_in(&mut self) -> io::Result<()> {
        // A gateway started as a child must not inherit either end.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let radio = rustix::fs::open("/dev/ptmx", flags, Mode::empty())?;
        pty::grantpt(&radio)?;
        pty::unlockpt(&radio)?;
        let device = pty::ptsname(&radio, Vec::new())?;
        let gateway = rustix::fs::open(&device, flags, Mode::empty())?;
        let mut modes = termios::tcgetattr(&gateway)?;
        modes.make_raw();
        termios::tcsetattr(&gateway, termios::OptionalActions::Now, &modes)?;
        rustix::fs::symlink(&device, self.path())?;
        self.ends = Some((radio.into(), gateway));
        Ok(())
    }

    pub fn unplug(&mut self) -> io::Result<()> {
        std::fs::remove_file(self.path())?;
        self.ends = None;
        Ok(())
    }

    /// What the gateway has sent since the last call.
    pub fn read(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Some((radio, _)) = &mut self.ends {
            // It always ends in "would block", with what there was in `bytes`.
            let _ = radio.read_to_end(&mut bytes);
        }
        bytes
    }

    /// With no gateway reading, the terminal fills up and the rest is lost.
    pub fn write(&mut self, bytes: &[u8]) {
        if let Some((radio, _)) = &mut self.ends {
            let _ = radio.write_all(bytes);
        }
    }
}
