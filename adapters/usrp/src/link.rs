//! The task that owns the socket.

use lmr_iwf_adapter::{Event, Port, TransmitEnd};
use lmr_iwf_udp::{Dscp, Outage, Socket, now, sleep_until};

use crate::machine::{Machine, Output};
use crate::packet::Writer;
use crate::settings::Usrp;

pub async fn run(settings: &Usrp, mut port: Port) {
    let mut outage = Outage::default();
    while let Err(reason) = serve(settings, &mut port, &mut outage).await {
        if outage.sit_out(&mut port, reason).await.is_break() {
            return;
        }
    }
}

/// Binds the socket and forces the peer idle.
pub async fn open(settings: &Usrp) -> Result<Socket, String> {
    let socket = Socket::bind(settings.listen, Dscp::Ef)?;
    socket
        .send(&Writer::default().unkey(), settings.remote)
        .await?;
    Ok(socket)
}

/// Runs until the gateway says to finish or the socket fails, and unkeys either way.
async fn serve(settings: &Usrp, port: &mut Port, outage: &mut Outage) -> Result<(), String> {
    let socket = &open(settings).await?;
    outage.end();
    port.report(Event::LinkUp).await;
    let mut machine = Machine::new(settings);
    let result = exchange(&mut machine, settings, socket, port).await;
    let why = result.clone().err();
    machine.unkey(why.map_or(TransmitEnd::Stopped, TransmitEnd::Failed));
    // If this last unkey cannot be sent either, reopening sends another.
    let _ = flush(&mut machine, settings, socket, port).await;
    result
}

async fn exchange(
    machine: &mut Machine<'_>,
    settings: &Usrp,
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
        flush(machine, settings, socket, port).await?;
    }
}

/// Carries out every output, even after a failed send: no event may be lost.
async fn flush(
    machine: &mut Machine<'_>,
    settings: &Usrp,
    socket: &Socket,
    port: &Port,
) -> Result<(), String> {
    let mut result = Ok(());
    while let Some(output) = machine.poll_output() {
        match output {
            Output::Send(packet) => {
                result = result.and(socket.send(&packet, settings.remote).await)
            }
            Output::Report(event) => port.report(event).await,
        }
    }
    result
}
