//! The task that owns the sockets and the vocoder.

use lmr_iwf_adapter::{Port, TransmitEnd};
use lmr_iwf_udp::{Dscp, Outage, Socket, now, sleep_until};
use lmr_iwf_vocoder::{Reply, Vocoder};

use crate::machine::{Machine, Output};
use crate::settings::Dfsi;

pub async fn run(settings: &Dfsi, mut port: Port) {
    let mut outage = Outage::default();
    loop {
        let result = match Link::open(settings) {
            Ok(link) => link.serve(&mut port, &mut outage).await,
            Err(reason) => Err(reason),
        };
        let Err(reason) = result else { return };
        if outage.sit_out(&mut port, reason).await.is_break() {
            return;
        }
    }
}

struct Link<'a> {
    settings: &'a Dfsi,
    machine: Machine<'a>,
    control: Socket,
    voice: Socket,
    vocoder: Option<Box<dyn Vocoder>>,
}

impl<'a> Link<'a> {
    fn open(settings: &'a Dfsi) -> Result<Self, String> {
        let control = Socket::bind(settings.listen, Dscp::Af41)?;
        let voice = Socket::bind(settings.voice, Dscp::Ef)?;
        Ok(Self {
            settings,
            machine: Machine::new(settings, voice.address().port(), fastrand::u64(..), now()),
            control,
            voice,
            vocoder: settings.digital.as_ref().map(|d| d.vocoder.open()),
        })
    }

    /// Runs until the gateway says to finish or a socket fails, and unkeys either way.
    async fn serve(mut self, port: &mut Port, outage: &mut Outage) -> Result<(), String> {
        let result = self.exchange(port, outage).await;
        let why = (result.clone().err()).map_or(TransmitEnd::Stopped, TransmitEnd::Failed);
        self.machine.close(why, now());
        // If this last end cannot be sent either, connecting again sends another.
        let _ = self.flush(port, outage).await;
        result
    }

    async fn exchange(&mut self, port: &mut Port, outage: &mut Outage) -> Result<(), String> {
        loop {
            tokio::select! {
                // After a stall, waiting packets are read before the clock may end anything.
                biased;
                reply = next_reply(&mut self.vocoder) => self.machine.handle_reply(reply, now()),
                command = port.command() => match command {
                    Some(command) => self.machine.handle_command(command, now()),
                    None => return Ok(()),
                },
                received = self.control.receive() => {
                    let (datagram, from) = received?;
                    self.machine.handle_control(&datagram, from, now());
                }
                received = self.voice.receive() => {
                    let (datagram, from) = received?;
                    self.machine.handle_voice(&datagram, from, now());
                }
                () = sleep_until(Some(self.machine.deadline())) => {
                    self.machine.handle_timeout(now());
                }
            }
            self.flush(port, outage).await?;
        }
    }

    /// Carries out every output, even after a failed send: no event may be lost.
    async fn flush(&mut self, port: &Port, outage: &mut Outage) -> Result<(), String> {
        let mut result = Ok(());
        while let Some(output) = self.machine.poll_output() {
            match output {
                Output::Control(message) => {
                    let sent = self.control.send(&message, self.settings.remote).await;
                    result = result.and(sent.map(|()| outage.end()));
                }
                Output::Voice(packet) => {
                    if let Some(to) = self.machine.voice_address() {
                        result = result.and(self.voice.send(&packet, to).await);
                    }
                }
                Output::Vocoder(request) => {
                    if let Some(vocoder) = &mut self.vocoder {
                        vocoder.request(request);
                    }
                }
                Output::Report(event) => port.report(event).await,
            }
        }
        result
    }
}

async fn next_reply(vocoder: &mut Option<Box<dyn Vocoder>>) -> Reply {
    match vocoder {
        Some(vocoder) => vocoder.reply().await,
        None => std::future::pending().await,
    }
}
