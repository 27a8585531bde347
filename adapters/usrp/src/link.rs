//! The task that owns the socket.

use std::io;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Command, Event, Port, TransmitEnd};
use tokio::net::UdpSocket;

use crate::machine::{Machine, Output};
use crate::packet::Writer;
use crate::settings::Usrp;

const RETRY: Duration = Duration::from_secs(1);
pub const MAX_DATAGRAM: usize = 65_536;

pub async fn run(settings: &Usrp, mut port: Port) {
    let mut shown = None;
    loop {
        let reason = match open(settings).await {
            Ok(socket) => {
                shown = None;
                port.report(Event::LinkUp).await;
                match serve(settings, &socket, &mut port).await {
                    Ok(()) => return,
                    Err(reason) => reason,
                }
            }
            Err(reason) => reason,
        };
        if shown.as_ref() != Some(&reason) {
            port.report(Event::LinkDown(reason.clone())).await;
        }
        let retry = tokio::time::Instant::now() + RETRY;
        while let Ok(command) = tokio::time::timeout_at(retry, port.command()).await {
            match command {
                None => return,
                Some(Command::Transmit(_)) => {
                    let failed = TransmitEnd::Failed(reason.clone());
                    port.report(Event::TransmitEnded(failed)).await;
                }
                Some(_) => {}
            }
        }
        shown = Some(reason);
    }
}

/// Binds the socket and forces the peer idle.
pub async fn open(settings: &Usrp) -> Result<UdpSocket, String> {
    let socket = (UdpSocket::bind(settings.listen).await)
        .map_err(|error| format!("cannot listen on {}: {error}", settings.listen))?;
    send(settings, &socket, &Writer::default().unkey()).await?;
    Ok(socket)
}

/// Runs until the gateway says to finish or the socket fails, and unkeys either way.
async fn serve(settings: &Usrp, socket: &UdpSocket, port: &mut Port) -> Result<(), String> {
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
    socket: &UdpSocket,
    port: &mut Port,
) -> Result<(), String> {
    let mut buffer = vec![0; MAX_DATAGRAM];
    loop {
        tokio::select! {
            // After a stall, waiting packets are read before the clock may end their over.
            biased;
            command = port.command() => match command {
                Some(command) => machine.handle_command(command, now()),
                None => return Ok(()),
            },
            received = socket.recv_from(&mut buffer) => match received {
                Ok((length, from)) => machine.handle_datagram(&buffer[..length], from, now()),
                Err(error) if is_icmp(&error) => {}
                Err(error) => return Err(format!("cannot receive on {}: {error}", settings.listen)),
            },
            () = sleep_until(machine.deadline()) => machine.handle_timeout(now()),
        }
        flush(machine, settings, socket, port).await?;
    }
}

/// Carries out every output, even after a failed send: no event may be lost.
async fn flush(
    machine: &mut Machine<'_>,
    settings: &Usrp,
    socket: &UdpSocket,
    port: &Port,
) -> Result<(), String> {
    let mut result = Ok(());
    while let Some(output) = machine.poll_output() {
        match output {
            Output::Send(packet) => result = result.and(send(settings, socket, &packet).await),
            Output::Report(event) => port.report(event).await,
        }
    }
    result
}

async fn send(settings: &Usrp, socket: &UdpSocket, packet: &[u8]) -> Result<(), String> {
    match socket.send_to(packet, settings.remote).await {
        Err(error) if !is_icmp(&error) => {
            Err(format!("cannot send to {}: {error}", settings.remote))
        }
        _ => Ok(()),
    }
}

/// Some systems report a peer's closed port on a later call. The socket is none the worse.
fn is_icmp(error: &io::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, ConnectionReset};
    matches!(error.kind(), ConnectionRefused | ConnectionReset)
}

pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

pub async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}
