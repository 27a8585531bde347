//! The cables to the radio: PTT and carrier on a serial port or a CM108, and the data port.

use std::collections::VecDeque;
use std::time::Duration;

use lmr_iwf_serial::{InputLine, OutputLine, SerialEvent, SerialLink};
use tokio::time::{Instant, sleep_until};

use crate::ccdi::frame::Request;
use crate::cm108::Cm108;
use crate::config::{Config, Ptt};

/// Not every serial driver can wait for a line to change.
pub const POLL: Duration = Duration::from_millis(10);
const REOPEN_AFTER: Duration = Duration::from_millis(500);

/// A serial port with modem lines. Tests bring their own, since a pseudo-terminal has none.
pub trait Serial: Send {
    fn event(&mut self) -> impl Future<Output = SerialEvent> + Send;
    fn send(&mut self, bytes: &[u8]);
    fn reopen(&mut self);
    fn set_line(&mut self, line: OutputLine, asserted: bool) -> Result<(), String>;
    fn read_line(&mut self, line: InputLine) -> Result<bool, String>;
}

impl Serial for SerialLink {
    async fn event(&mut self) -> SerialEvent {
        self.event().await
    }

    fn send(&mut self, bytes: &[u8]) {
        self.send(bytes);
    }

    fn reopen(&mut self) {
        self.reopen();
    }

    fn set_line(&mut self, line: OutputLine, asserted: bool) -> Result<(), String> {
        self.set_line(line, asserted)
    }

    fn read_line(&mut self, line: InputLine) -> Result<bool, String> {
        self.read_line(line)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Signal {
    /// The serial port is open with PTT idle, or is not, for this reason.
    Serial(Result<(), String>),
    /// The same for the CM108.
    Cm108(Result<(), String>),
    Carrier(bool),
    Received(Vec<u8>),
    /// Time has passed. It comes every [`POLL`].
    Tick,
}

/// Opens the devices for ever, and unkeys when dropped.
pub struct Wiring<'a, S: Serial> {
    config: &'a Config,
    serial: Option<S>,
    serial_open: bool,
    cm108: Option<Cm108>,
    open_cm108_at: Instant,
    keyed: bool,
    poll_at: Instant,
    signals: VecDeque<Signal>,
}

impl<'a, S: Serial> Wiring<'a, S> {
    pub fn new(config: &'a Config, serial: Option<S>) -> Self {
        Self {
            config,
            serial,
            serial_open: false,
            cm108: None,
            open_cm108_at: Instant::now(),
            keyed: false,
            poll_at: Instant::now(),
            signals: VecDeque::new(),
        }
    }

    /// The next thing that happens. Safe in `select!`.
    pub async fn signal(&mut self) -> Signal {
        loop {
            if let Some(signal) = self.signals.pop_front() {
                return signal;
            }
            // What has arrived comes before any time-out, however late this task is woken.
            tokio::select! {
                biased;
                Some(event) = async { Some(self.serial.as_mut()?.event().await) } => match event {
                    SerialEvent::Opened => self.serial_opened(),
                    SerialEvent::Closed(why) => self.serial_lost(why),
                    SerialEvent::Received(bytes) => return Signal::Received(bytes),
                },
                () = sleep_until(self.poll_at) => self.poll(),
            }
        }
    }

    pub fn send(&mut self, request: Request) {
        if let Some(serial) = &mut self.serial {
            serial.send(request.frame().as_bytes());
        }
    }

    /// Sets the PTT line or pin, if there is one. A failure comes as a [`Signal`].
    pub fn set_ptt(&mut self, keyed: bool) {
        self.keyed = keyed;
        if let Err(why) = self.set_lines(keyed) {
            self.serial_failed(why);
        }
        if let Err(why) = self.set_pin(keyed) {
            self.cm108_lost(why);
        }
    }

    fn open_serial(&mut self) -> Option<&mut S> {
        self.serial.as_mut().filter(|_| self.serial_open)
    }

    fn set_lines(&mut self, keyed: bool) -> Result<(), String> {
        let ptt = self.config.ptt;
        let Some(serial) = self.open_serial() else {
            return Ok(());
        };
        (ptt.lines().iter()).try_for_each(|&line| serial.set_line(line, keyed != ptt.is_inverted()))
    }

    fn set_pin(&mut self, keyed: bool) -> Result<(), String> {
        match &mut self.cm108 {
            Some(cm108) if self.config.ptt == Ptt::Cm108 => cm108.set(self.config.gpio, keyed),
            _ => Ok(()),
        }
    }

    fn serial_opened(&mut self) {
        self.serial_open = true;
        // Opening has idled the lines, but would not have said if the port has none.
        match self.set_lines(false).and_then(|()| self.read_line()) {
            Ok(_) => self.signals.push_back(Signal::Serial(Ok(()))),
            Err(why) => self.serial_failed(why),
        }
    }

    fn serial_failed(&mut self, why: String) {
        // It may still be keyed by command, or by the one line that worked.
        self.unkey_blindly();
        self.serial.iter_mut().for_each(S::reopen);
        self.serial_lost(why);
    }

    fn serial_lost(&mut self, why: String) {
        self.serial_open = false;
        self.signals.push_back(Signal::Serial(Err(why)));
    }

    fn cm108_lost(&mut self, why: String) {
        self.cm108 = None;
        self.open_cm108_at = Instant::now() + REOPEN_AFTER;
        self.signals.push_back(Signal::Cm108(Err(why)));
    }

    fn poll(&mut self) {
        self.poll_at = Instant::now() + POLL;
        let line = self.read_line().unwrap_or_else(|why| {
            self.serial_failed(why);
            None
        });
        let pin = self.read_pin().unwrap_or_else(|why| {
            self.cm108_lost(why);
            None
        });
        let inverted = self.config.carrier.is_inverted();
        let carrier = line.or(pin).map(|level| Signal::Carrier(level != inverted));
        self.signals
            .extend(carrier.into_iter().chain([Signal::Tick]));
    }

    fn read_line(&mut self) -> Result<Option<bool>, String> {
        let input = self.config.carrier.line().zip(self.open_serial());
        input
            .map(|(line, serial)| serial.read_line(line))
            .transpose()
    }

    fn read_pin(&mut self) -> Result<Option<bool>, String> {
        if let Some(cm108) = &mut self.cm108 {
            return Ok(cm108.squelch()?.filter(|_| self.config.carrier.is_cm108()));
        }
        if let Some(path) = &self.config.hid
            && Instant::now() >= self.open_cm108_at
        {
            self.cm108 = Some(Cm108::open(path)?);
            // A pin stays as the last program left it.
            self.set_pin(false)?;
            self.signals.push_back(Signal::Cm108(Ok(())));
        }
        Ok(None)
    }

    /// For when there is no way to learn whether it worked.
    fn unkey_blindly(&mut self) {
        if self.keyed {
            let _ = (self.set_lines(false), self.set_pin(false));
            if self.config.ptt == Ptt::Ccdi {
                self.send(Request::Unkey);
            }
        }
    }
}

impl<S: Serial> Drop for Wiring<'_, S> {
    /// The channel's task may have been aborted or have panicked.
    fn drop(&mut self) {
        self.unkey_blindly();
    }
}
