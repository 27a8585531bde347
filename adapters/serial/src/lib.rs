//! A donor radio's serial port, reopened by its path for ever.

#[doc(hidden)]
pub mod sim;

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::PathBuf;
use std::time::Duration;

use rustix::termios::{self, ControlModes, OptionalActions};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep_until};
use tokio_serial::{ClearBuffer, ErrorKind, FlowControl, SerialPort, SerialStream, StopBits};

const REOPEN_AFTER: Duration = Duration::from_millis(500);
/// Bytes that may wait for a port that takes none before it is given up.
const MAX_UNSENT: usize = 4096;

/// How to open a port. It has eight data bits and no parity.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SerialSettings {
    /// The device, or a link to it.
    pub path: PathBuf,
    /// Bits a second.
    pub baud: u32,
    /// Two stop bits in place of one.
    pub two_stop_bits: bool,
    /// RTS/CTS flow control. The driver then owns RTS.
    pub flow_control: bool,
    /// The level that RTS is given as soon as the port is open.
    pub rts: bool,
    /// The level that DTR is given as soon as the port is open.
    pub dtr: bool,
    /// RTS and DTR stay as they are when the port is closed. Otherwise the system clears them,
    /// however the process ends.
    pub keep_lines_on_close: bool,
}

impl SerialSettings {
    /// 8N1 without flow control, and with RTS and DTR clear.
    pub fn new(path: impl Into<PathBuf>, baud: u32) -> Self {
        Self {
            path: path.into(),
            baud,
            two_stop_bits: false,
            flow_control: false,
            rts: false,
            dtr: false,
            keep_lines_on_close: false,
        }
    }

    /// The device behind any links, so that two names for one port clash.
    pub fn claim(&self) -> String {
        let device = self.path.canonicalize();
        device.as_ref().unwrap_or(&self.path).display().to_string()
    }

    fn open(&self) -> tokio_serial::Result<SerialStream> {
        let mut builder = tokio_serial::new(self.path.to_string_lossy(), self.baud);
        if self.flow_control {
            builder = builder.flow_control(FlowControl::Hardware);
        }
        if self.two_stop_bits {
            builder = builder.stop_bits(StopBits::Two);
        }
        let mut stream = SerialStream::open(&builder)?;
        self.set_hang_up(&stream).map_err(io::Error::from)?;
        // Linux raises both lines on open, which keys many interfaces. A pseudo-terminal has
        // no lines to set, and is still a usable port.
        // DTR goes first, because an AIOC keys on DTR without RTS.
        let _ = stream.write_data_terminal_ready(self.dtr);
        if !self.flow_control {
            let _ = stream.write_request_to_send(self.rts);
        }
        // The file lock stays and keeps a second gateway out. TIOCEXCL goes: on a
        // pseudo-terminal it would outlive a killed process and lock out the next one.
        stream.set_exclusive(false)?;
        stream.clear(ClearBuffer::All)?;
        Ok(stream)
    }

    fn set_hang_up(&self, stream: &SerialStream) -> rustix::io::Result<()> {
        #[allow(unsafe_code, reason = "`SerialStream` lends only a raw descriptor")]
        // SAFETY: `stream` owns the descriptor and outlives this borrow.
        let port = unsafe { BorrowedFd::borrow_raw(stream.as_raw_fd()) };
        let mut modes = termios::tcgetattr(port)?;
        (modes.control_modes).set(ControlModes::HUPCL, !self.keep_lines_on_close);
        termios::tcsetattr(port, OptionalActions::Now, &modes)
    }

    fn explain(&self, error: &tokio_serial::Error) -> String {
        let hint = match error.kind() {
            ErrorKind::Io(io::ErrorKind::NotFound) => "; is it plugged in?",
            ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
                "; is this user in the dialout group?"
            }
            ErrorKind::NoDevice => "; is another program using it?",
            _ => "",
        };
        format!("cannot open {}: {error}{hint}", self.path.display())
    }
}

/// A modem line that this end drives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OutputLine {
    /// Request to send.
    Rts,
    /// Data terminal ready.
    Dtr,
}

/// A modem line that the other end drives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InputLine {
    /// Clear to send.
    Cts,
    /// Data carrier detect.
    Dcd,
    /// Data set ready.
    Dsr,
    /// Ring indicator.
    Ri,
}

/// What happened on a [`SerialLink`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SerialEvent {
    /// The port is open and nothing has been sent on it. Unkey first.
    Opened,
    /// Bytes arrived.
    Received(Vec<u8>),
    /// The port was lost or a try to open it failed, for the reason given in words.
    Closed(String),
}

/// A serial port that comes back after it is unplugged. It works only while
/// [`event`](Self::event) is awaited.
#[derive(Debug)]
pub struct SerialLink {
    settings: SerialSettings,
    stream: Option<SerialStream>,
    unsent: Vec<u8>,
    open_at: Instant,
}

impl SerialLink {
    /// A link that the first [`event`](Self::event) opens.
    pub fn new(settings: SerialSettings) -> Self {
        Self {
            settings,
            stream: None,
            unsent: Vec::new(),
            open_at: Instant::now(),
        }
    }

    /// The next thing that happens. Safe in `select!`.
    pub async fn event(&mut self) -> SerialEvent {
        let Some(stream) = &mut self.stream else {
            return self.open().await;
        };
        match exchange(stream, &mut self.unsent).await {
            Ok(bytes) => SerialEvent::Received(bytes),
            Err(error) => {
                self.reopen();
                SerialEvent::Closed(format!("lost {}: {error}", self.settings.path.display()))
            }
        }
    }

    /// Sends bytes without waiting. They are dropped if the port is closed, or closes first.
    pub fn send(&mut self, bytes: &[u8]) {
        let Some(stream) = &mut self.stream else {
            return;
        };
        self.unsent.extend_from_slice(bytes);
        // `event` meets any error again, and reports it.
        if let Ok(written) = stream.try_write(&self.unsent) {
            self.unsent.drain(..written);
        }
    }

    /// Closes the port and opens it again shortly. No `Closed` event follows.
    pub fn reopen(&mut self) {
        if let Some(stream) = self.stream.take() {
            // Closing would block until output held back by flow control has left.
            let _ = stream.clear(ClearBuffer::Output);
        }
        self.unsent.clear();
        self.open_at = Instant::now() + REOPEN_AFTER;
    }

    /// Asserts or clears a line. The error is in words.
    pub fn set_line(&mut self, line: OutputLine, asserted: bool) -> Result<(), String> {
        self.use_line("set", line, |port| match line {
            OutputLine::Rts => port.write_request_to_send(asserted),
            OutputLine::Dtr => port.write_data_terminal_ready(asserted),
        })
    }

    /// Whether a line is asserted. The error is in words.
    pub fn read_line(&mut self, line: InputLine) -> Result<bool, String> {
        self.use_line("read", line, |port| match line {
            InputLine::Cts => port.read_clear_to_send(),
            InputLine::Dcd => port.read_carrier_detect(),
            InputLine::Dsr => port.read_data_set_ready(),
            InputLine::Ri => port.read_ring_indicator(),
        })
    }

    fn use_line<T>(
        &mut self,
        verb: &str,
        line: impl std::fmt::Debug,
        act: impl FnOnce(&mut SerialStream) -> tokio_serial::Result<T>,
    ) -> Result<T, String> {
        let closed = || tokio_serial::Error::new(ErrorKind::NoDevice, "it is closed");
        let outcome = self.stream.as_mut().ok_or_else(closed).and_then(act);
        outcome.map_err(|error| {
            let line = format!("{line:?}").to_uppercase();
            let path = self.settings.path.display();
            format!("cannot {verb} {line} of {path}: {error}")
        })
    }

    async fn open(&mut self) -> SerialEvent {
        sleep_until(self.open_at).await;
        match self.settings.open() {
            Ok(stream) => {
                self.stream = Some(stream);
                SerialEvent::Opened
            }
            Err(error) => {
                self.reopen();
                SerialEvent::Closed(self.settings.explain(&error))
            }
        }
    }
}

/// Writes what is unsent until something is read.
async fn exchange(stream: &mut SerialStream, unsent: &mut Vec<u8>) -> io::Result<Vec<u8>> {
    if unsent.len() > MAX_UNSENT {
        return Err(io::Error::other("it takes no data; check flow control"));
    }
    let (mut reader, mut writer) = tokio::io::split(stream);
    let mut bytes = Vec::with_capacity(512);
    loop {
        tokio::select! {
            read = reader.read_buf(&mut bytes) => return match read? {
                0 => Err(io::Error::other("the device went away")),
                _ => Ok(bytes),
            },
            written = writer.write(unsent), if !unsent.is_empty() => {
                unsent.drain(..written?);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::path::Path;

    /// The radio's end of a pseudo-terminal that `link` names, and the end that keeps it open.
    fn plug_in(link: &Path) -> (SerialStream, SerialStream) {
        let (radio, device) = SerialStream::pair().unwrap();
        std::os::unix::fs::symlink(device.name().unwrap(), link).unwrap();
        (radio, device)
    }

    #[tokio::test]
    async fn a_port_is_reopened_by_its_path_and_nothing_stale_is_sent() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("radio");
        let mut link = SerialLink::new(SerialSettings::new(&path, 9600));
        let missing = link.event().await;
        assert!(matches!(&missing, SerialEvent::Closed(why) if why.contains("plugged in")));

        for _ in 0..2 {
            link.send(b"stale");
            let (mut radio, device) = plug_in(&path);
            assert_eq!(link.event().await, SerialEvent::Opened);
            link.send(b"A");
            assert_eq!(radio.read_u8().await.unwrap(), b'A');
            radio.write_all(b"B").await.unwrap();
            assert_eq!(link.event().await, SerialEvent::Received(b"B".to_vec()));

            std::fs::remove_file(&path).unwrap();
            drop((radio, device));
            assert!(matches!(link.event().await, SerialEvent::Closed(why) if why.contains("lost")));
        }
    }

    #[tokio::test]
    async fn closing_drops_the_lines_unless_they_are_to_be_kept() {
        let mut terminal = sim::Terminal::new().unwrap();
        terminal.plug_in().unwrap();
        for keep in [false, true, false] {
            let mut settings = SerialSettings::new(terminal.path(), 9600);
            settings.keep_lines_on_close = keep;
            assert_eq!(SerialLink::new(settings).event().await, SerialEvent::Opened);
            let modes = termios::tcgetattr(std::fs::File::open(terminal.path()).unwrap());
            let modes = modes.unwrap().control_modes;
            assert_eq!(modes.contains(ControlModes::HUPCL), !keep);
        }
    }

    #[tokio::test]
    async fn a_port_has_one_user_under_any_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("radio");
        let (_radio, device) = plug_in(&path);
        let by_link = SerialSettings::new(&path, 9600);
        let by_device = SerialSettings::new(device.name().unwrap(), 9600);
        assert_eq!(by_link.claim(), by_device.claim());

        let mut first = SerialLink::new(by_link);
        assert_eq!(first.event().await, SerialEvent::Opened);
        let second = SerialLink::new(by_device).event().await;
        assert!(
            matches!(&second, SerialEvent::Closed(why) if why.contains("another program")),
            "{second:?}"
        );
    }
}
