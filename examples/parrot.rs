//! A gateway with one more kind of channel: a radio that says back whatever it hears.

use lmr_iwf::adapter::{
    Adapter, BoxFuture, Capabilities, Command, Destination, Event, Kind, Port, Talk, TransmitEnd,
};

/// Ten seconds. Every buffer needs a bound.
const MAX_FRAMES: usize = 500;

/// The keys of its `[channels.NAME]` table.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Parrot {
    radio: u32,
}

const PARROT: Kind = Kind::new("parrot", |table| Ok(Box::new(table.parse::<Parrot>()?)));

impl Adapter for Parrot {
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    fn run(&self, mut port: Port) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let mut heard = Vec::new();
            port.report(Event::LinkUp).await;
            while let Some(command) = port.command().await {
                match command {
                    Command::Transmit(_) => port.report(Event::TransmitReady).await,
                    Command::Voice(frame) if heard.len() < MAX_FRAMES => heard.push(frame),
                    Command::Stop => {
                        let unkeyed = Event::TransmitEnded(TransmitEnd::Stopped);
                        port.report(unkeyed).await;
                        let talk = Talk::new(Destination::Unspecified, Some(self.radio.into()));
                        port.report(Event::TalkStart(talk)).await;
                        for frame in heard.drain(..) {
                            port.report(Event::Voice(frame)).await;
                        }
                        port.report(Event::TalkEnd).await;
                    }
                    _ => {}
                }
            }
        })
    }
}

fn main() -> std::process::ExitCode {
    lmr_iwf::main(&[PARROT])
}

#[cfg(test)]
mod tests {
    use lmr_iwf::adapter::{Frame, Settings};

    use super::*;

    #[test]
    fn the_manual_shows_this_very_program() {
        let manual = include_str!("../docs/adapters.md");
        let (_, block) = manual.split_once("```rust\n").unwrap();
        let (shown, _) = block.split_once("```").unwrap();
        let (program, _) = include_str!("parrot.rs").split_once("\n#[cfg").unwrap();
        assert_eq!(shown, program);
    }

    #[tokio::test]
    async fn it_says_back_what_it_hears() {
        let settings = Settings::new(serde_json::json!({"radio": 99}));
        let (port, mut host) = Port::pair();
        let word = Frame::new([5; Frame::SAMPLES]);
        host.send(Command::Transmit(Talk::new(Destination::Unspecified, None)));
        host.send(Command::Voice(word.clone()));
        host.send(Command::Stop);
        host.close();
        PARROT.configure(&settings).unwrap().run(port).await;
        for event in [
            Event::LinkUp,
            Event::TransmitReady,
            Event::TransmitEnded(TransmitEnd::Stopped),
            Event::TalkStart(Talk::new(Destination::Unspecified, Some(99.into()))),
            Event::Voice(word),
            Event::TalkEnd,
        ] {
            assert_eq!(host.event().await, Some(event));
        }
    }
}
