//! The task that owns the socket.

use lmr_iwf_adapter::{Event, Port, TransmitEnd};
use lmr_iwf_udp::{Dscp, Outage, Socket, now, sleep_until};

use crate::machine::{Machine, Output};
use crate::settings::Rtp;

pub async fn run(settings: &Rtp, mut port: Port) {
    let mut outage = Outage::default();
    while let Err(reason) = serve(settings, &mut port, &mut outage).await {
        if outage.sit_out(&mut port, reason).await.is_break() {
            return;
        }
    }
}

/// Runs until the gateway says to finish or the socket fails.
async fn serve(settings: &Rtp, port: &mut Port, outage: &mut Outage) -> Result<(), String> {
    let socket = match settings.multicast() {
        Some(multicast) => Socket::join(settings.listen, Dscp::Ef, multicast)?,
        None => Socket::bind(settings.listen, Dscp::Ef)?,
    };
    outage.end();
    port.report(Event::LinkUp).await;
    let mut machine = Machine::new(settings, fastrand::u64(..), now());
    let result = exchange(&mut machine, settings, &socket, port).await;
    let why = result.clone().err();
    machine.unkey(why.map_or(TransmitEnd::Stopped, TransmitEnd::Failed));
    while let Some(output) = machine.poll_output() {
        if let Output::Report(event) = output {
            port.report(event).await;
        }
    }
    result
}

async fn exchange(
    machine: &mut Machine<'_>,
    settings: &Rtp,
    socket: &Socket,
    port: &mut Port,
) -> Result<(), String> {
    loop {
        tokio::select! {
            // After a stall, waiting packets are read before the clock may end their over.
            biased;
            command = port.command() => match command {
                Some(command) => machine.handle_command(command, now()),
                None => return Ok(()),
            },
            received = socket.receive() => {
                let (datagram, from) = received?;
                machine.handle_datagram(&datagram, from, now());
            }
            () = sleep_until(machine.deadline()) => machine.handle_timeout(now()),
        }
        while let Some(output) = machine.poll_output() {
            match output {
                Output::Send(packet) => socket.send(&packet, settings.remote).await?,
                Output::Report(event) => port.report(event).await,
            }
        }
    }
}
