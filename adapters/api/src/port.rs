//! The two ends of the line between an adapter and the gateway.

use tokio::sync::mpsc;

use crate::{Command, Event};

/// Five seconds of speech. A full queue makes the sender wait; nothing is dropped.
const QUEUE: usize = 256;

/// The adapter's end.
#[derive(Debug)]
pub struct Port {
    events: mpsc::Sender<Event>,
    commands: mpsc::Receiver<Command>,
}

/// The gateway's end. An adapter's tests hold it to play the gateway.
#[derive(Debug)]
pub struct Host {
    events: mpsc::Receiver<Event>,
    commands: Option<mpsc::Sender<Command>>,
}

impl Port {
    /// Both ends of a new line.
    pub fn pair() -> (Port, Host) {
        let (event_sender, events) = mpsc::channel(QUEUE);
        let (command_sender, commands) = mpsc::channel(QUEUE);
        let port = Port {
            events: event_sender,
            commands,
        };
        let host = Host {
            events,
            commands: Some(command_sender),
        };
        (port, host)
    }

    /// Reports an event.
    pub async fn report(&self, event: Event) {
        // If the gateway is gone, the next `command` says so.
        let _ = self.events.send(event).await;
    }

    /// The next command, or `None` when it is time to unkey and return. Safe in `select!`.
    pub async fn command(&mut self) -> Option<Command> {
        self.commands.recv().await
    }
}

impl Host {
    /// The next event, or `None` once the adapter has returned. Safe in `select!`.
    pub async fn event(&mut self) -> Option<Event> {
        self.events.recv().await
    }

    /// Queues a command. `false` if the adapter is gone or has stopped taking commands.
    pub fn send(&self, command: Command) -> bool {
        self.commands
            .as_ref()
            .is_some_and(|commands| commands.try_send(command).is_ok())
    }

    /// Tells the adapter to finish. Its last events can still be read.
    pub fn close(&mut self) {
        self.commands = None;
    }
}
