//! The task that joins the machine to the radio's cables, the audio port and the gateway.

use std::path::Path;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Adapter, BoxFuture, Capabilities, Port, RadioId, Settings, SettingsError};
use lmr_iwf_audio::AudioPort;
use lmr_iwf_serial::{SerialLink, SerialSettings};
use tokio::time::timeout;

use crate::ccdi::{Ccdi, News};
use crate::cm108::Cm108;
use crate::config::{Config, Ptt};
use crate::machine::{Machine, Output, radio_id};
use crate::wiring::{Serial, Signal, Wiring};

/// A gateway that takes no event for this long is not waited for with the transmitter on.
const GATEWAY_STALLED: Duration = Duration::from_secs(10);

struct Channel(Config);

pub fn configure(settings: &Settings) -> Result<Box<dyn Adapter>, SettingsError> {
    Ok(Box::new(Channel(Config::read(settings)?)))
}

impl Channel {
    fn wiring(&self) -> Wiring<'_, SerialLink> {
        Wiring::new(&self.0, self.0.serial.clone().map(SerialLink::new))
    }
}

impl Adapter for Channel {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.notices = self.0.send_alerts;
        capabilities
    }

    fn run(&self, port: Port) -> BoxFuture<'_, ()> {
        Box::pin(run(&self.0, self.wiring(), port))
    }

    fn unkey(&self) -> BoxFuture<'_, Result<(), String>> {
        Box::pin(unkey(&self.0, self.wiring()))
    }

    fn own_id(&self) -> Option<RadioId> {
        self.0.unit.and_then(radio_id)
    }

    fn claims(&self) -> Vec<String> {
        let device = |path: &Path| {
            path.canonicalize()
                .unwrap_or(path.into())
                .display()
                .to_string()
        };
        let serial = self.0.serial.as_ref().map(SerialSettings::claim);
        let claims = [
            serial,
            self.0.hid.as_deref().map(device),
            Some(self.0.audio.claim()),
        ];
        claims.into_iter().flatten().collect()
    }

    fn warnings(&self) -> Vec<String> {
        let inverted = "ptt: an inverted line keys the radio whenever nothing drives it, as while \
                        this machine starts; turn on the radio's own time-out timer";
        Vec::from_iter(self.0.ptt.is_inverted().then(|| inverted.to_owned()))
    }
}

async fn run(config: &Config, mut wiring: Wiring<'_, impl Serial>, mut port: Port) {
    let mut machine = Machine::new(config, Instant::now());
    let mut audio = AudioPort::open(&config.audio);
    let mut closing = false;
    while !(closing && machine.is_unkeyed()) {
        tokio::select! {
            biased;
            command = port.command(), if !closing => match command {
                Some(command) => machine.handle_command(command, Instant::now()),
                None => {
                    closing = true;
                    machine.shut_down(Instant::now());
                }
            },
            signal = wiring.signal() => machine.handle_signal(signal, Instant::now()),
            event = audio.event() => machine.handle_audio(event, Instant::now()),
        }
        while let Some(output) = machine.poll_output() {
            match output {
                Output::Event(event) => {
                    if timeout(GATEWAY_STALLED, port.report(event)).await.is_err() {
                        return;
                    }
                }
                Output::Ptt(keyed) => wiring.set_ptt(keyed),
                Output::Send(request) => wiring.send(request),
                Output::Play(frame) => audio.play(frame),
                Output::Drain => audio.drain(),
                Output::Discard => audio.discard(),
            }
        }
    }
}

/// Only the device that keys the radio has to work.
async fn unkey(config: &Config, mut wiring: Wiring<'_, impl Serial>) -> Result<(), String> {
    match config.ptt {
        Ptt::Vox => return Ok(()),
        Ptt::Cm108 => {
            let mut path = config.hid.iter();
            return path.try_for_each(|path| Cm108::open(path)?.set(config.gpio, false));
        }
        _ => {}
    }
    let mut conversation = None;
    loop {
        let signal = wiring.signal().await;
        let now = Instant::now();
        match (signal, &mut conversation) {
            (Signal::Serial(Ok(())), _) if config.ptt == Ptt::Ccdi => {
                conversation = Some(Ccdi::new(config.command_timeout, now).perhaps_keyed());
            }
            (Signal::Serial(opened), _) => return opened,
            (Signal::Received(bytes), Some(ccdi)) => ccdi.receive(&bytes, now),
            _ => {}
        }
        let Some(ccdi) = &mut conversation else {
            continue;
        };
        ccdi.advance(now);
        if ccdi.ptt() == Some(false) {
            return Ok(());
        }
        while let Some(news) = ccdi.poll() {
            match news {
                News::Send(request) => wiring.send(request),
                News::Down(why) => return Err(why),
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests;
