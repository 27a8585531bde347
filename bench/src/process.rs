//! A program under measurement.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::Outcome;

/// It is stopped when dropped.
pub struct Process {
    child: Child,
    folder: TempDir,
}

impl Process {
    /// Runs a command in a temporary folder that holds these files.
    pub fn start(command: &mut Command, files: &[(&str, &str)]) -> Outcome<Self> {
        let folder = TempDir::new()?;
        for (name, text) in files {
            fs::write(folder.path().join(name), text)?;
        }
        let log = File::create(folder.path().join("log"))?;
        // Debian puts Kamailio in a folder that only root's PATH has.
        let path = std::env::var("PATH").unwrap_or_default() + ":/usr/sbin";
        let child = (command.env_clear().env("PATH", path))
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .map_err(|error| format!("cannot run {:?}: {error}", command.get_program()))?;
        Ok(Self { child, folder })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    /// The time that its threads and its children's have run, in user space and in the kernel.
    pub fn cpu(&self) -> Outcome<Duration> {
        let mut total = Duration::ZERO;
        for process in self.family()? {
            for thread in fs::read_dir(process.join("task"))? {
                let line = fs::read_to_string(thread?.path().join("schedstat"))?;
                total += Duration::from_nanos(line.split(' ').next().unwrap_or("").parse()?);
            }
        }
        Ok(total)
    }

    /// Resident memory in megabytes of 1,000,000 bytes, with shared libraries.
    pub fn memory(&self) -> Outcome<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kibibytes: f64 = field(&status, "VmRSS:").ok_or("it has exited")?.parse()?;
        Ok(kibibytes * 1024.0 / 1e6)
    }

    fn family(&self) -> Outcome<Vec<PathBuf>> {
        let id = self.child.id().to_string();
        let belongs = |process: &PathBuf| {
            let status = fs::read_to_string(process.join("status")).unwrap_or_default();
            [field(&status, "Pid:"), field(&status, "PPid:")].contains(&Some(&id))
        };
        let all = fs::read_dir("/proc")?.flatten().map(|entry| entry.path());
        Ok(all.filter(belongs).collect())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGTERM first, on which Kamailio stops its children.
        let _ = kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM);
        for _ in 0..500 {
            if !matches!(self.child.try_wait(), Ok(None)) {
                return;
            }
            sleep(Duration::from_millis(10));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn field<'a>(status: &'a str, name: &str) -> Option<&'a str> {
    let value = status.lines().find_map(|line| line.strip_prefix(name))?;
    value.split_whitespace().next()
}
