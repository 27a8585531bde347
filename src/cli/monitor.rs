//! `lmr-iwf monitor`: one channel live, for wiring and setting levels, with no gateway running.

use std::f32::consts::TAU;
use std::time::{Duration, Instant};

use clap::Args;
use lmr_iwf_adapter::{
    Command, Destination, Event, Frame, Host, Kind, Port, Priority, RadioId, Talk, TransmitEnd,
};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::{ConfigFile, Outcome, print};
use crate::config::Config;
use crate::ids::ChannelId;

const METER_EVERY: Duration = Duration::from_millis(500);
/// The meter's bar has a mark for every 2 dB above this.
const METER_FLOOR_DB: f32 = -70.0;
/// Three seconds.
const TEST_FRAMES: usize = 150;
/// -15 dB, which is the level of loud speech.
const TEST_AMPLITUDE: f32 = 8240.0;
/// For the whole test, from asking to key until the unkey is confirmed.
const TEST_LIMIT: Duration = Duration::from_secs(30);
const CLOSE_LIMIT: Duration = Duration::from_secs(10);

#[derive(Args)]
pub struct Options {
    /// The channel's name in the configuration
    channel: String,
    #[command(flatten)]
    file: ConfigFile,
    /// Key the radio, send a 1 kHz tone for three seconds, and exit
    #[arg(long)]
    transmit: bool,
}

pub fn run(options: &Options, kinds: &[Kind]) -> Outcome {
    let config = options.file.load(kinds)?;
    let names = Vec::from_iter(config.channels.iter().map(|channel| channel.name.as_str()));
    let Some(index) = names.iter().position(|name| *name == options.channel) else {
        let (name, known) = (&options.channel, names.join(", "));
        return Err(format!("there is no channel `{name}`; the channels are: {known}").into());
    };
    let channel = ChannelId(index);
    let test = options.transmit.then(|| test_talk(&config, channel));
    let test = test.transpose()?.map(Test::Waiting);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let (port, mut host) = Port::pair();
        host.send(Command::Monitor);
        let adapter = config[channel].adapter.clone();
        tokio::spawn(async move { adapter.run(port).await });
        let outcome = watch(&mut host, test).await;
        host.close();
        let closed = timeout(CLOSE_LIMIT, async { while host.event().await.is_some() {} }).await;
        closed.map_err(|_| "the channel did not stop; run `lmr-iwf unkey`")?;
        outcome
    })
}

fn test_talk(config: &Config, channel: ChannelId) -> Result<Talk, &'static str> {
    let mut mapped = config.talkgroups.iter().flat_map(|group| &group.radio);
    let (_, talkgroup) = (mapped.find(|(id, _)| *id == channel))
        .ok_or("no talkgroup lists this channel in `radio`, so there is none to transmit to")?;
    Ok(Talk::new(Destination::Talkgroup(*talkgroup), None))
}

/// The test transmission.
enum Test {
    /// For the link to come up.
    Waiting(Talk),
    /// Asked for at this time, with this many frames to go once it is on the air.
    Running(Instant, Option<usize>),
}

async fn watch(host: &mut Host, mut test: Option<Test>) -> Outcome {
    // Before the adapter first runs, so that no signal can leave the radio keyed.
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    print("No call or alert is passed on while this runs. Ctrl-C ends it.\n")?;
    let start = Instant::now();
    let show = |line: String| print(&format!("{:7.1}  {line}\n", start.elapsed().as_secs_f32()));
    let mut meter = Meter::default();
    let (mut frames, mut readings) = (interval(Frame::DURATION), interval(METER_EVERY));
    frames.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = terminate.recv() => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
            _ = hang_up.recv() => return Ok(()),
            _ = readings.tick() => meter.reading().map_or(Ok(()), show)?,
            _ = frames.tick() => if let Some(Test::Running(since, left)) = &mut test {
                if since.elapsed() > TEST_LIMIT {
                    return Err("the radio did not complete the test transmission".into());
                }
                send_tone(host, left);
            },
            event = host.event() => {
                let event = event.ok_or("the channel's adapter stopped")?;
                meter.take(&event);
                describe(&event).map_or(Ok(()), show)?;
                match (event, &mut test) {
                    (Event::LinkUp, Some(Test::Waiting(talk))) => {
                        host.send(Command::Transmit(talk.clone()));
                        test = Some(Test::Running(Instant::now(), None));
                    }
                    (Event::TransmitReady, Some(Test::Running(_, left))) => *left = Some(TEST_FRAMES),
                    (Event::TransmitEnded(end), _) => return match end {
                        TransmitEnd::Stopped => Ok(()),
                        TransmitEnd::Failed(why) => Err(format!("cannot transmit: {why}").into()),
                        _ => Err("cannot transmit: the channel is busy".into()),
                    },
                    _ => {}
                }
            }
        }
    }
}

/// The next frame of the tone, or the stop after the last.
fn send_tone(host: &Host, left: &mut Option<usize>) {
    let Some(frames) = *left else {
        return;
    };
    *left = frames.checked_sub(1);
    let sample = |n| (TEST_AMPLITUDE * (TAU * n as f32 * 1000.0 / Frame::RATE as f32).sin()) as i16;
    host.send(match left {
        Some(_) => Command::Voice(Frame::new(std::array::from_fn(sample))),
        None => Command::Stop,
    });
}

#[derive(Default)]
struct Meter {
    /// The quietest and loudest frame since the last reading.
    range: Option<(f32, f32)>,
    /// The adapter reports all its audio, so its overs add nothing.
    has_levels: bool,
}

impl Meter {
    fn take(&mut self, event: &Event) {
        self.has_levels |= matches!(event, Event::Level(_));
        let level = match event {
            Event::Level(level) => *level,
            Event::Voice(frame) if !self.has_levels => frame.level_db(),
            _ => return,
        };
        let (low, high) = self.range.unwrap_or((level, level));
        self.range = Some((low.min(level), high.max(level)));
    }

    fn reading(&mut self) -> Option<String> {
        let (low, high) = self.range.take()?;
        let marks = |level: f32| ((level.min(0.0) - METER_FLOOR_DB) / 2.0) as usize;
        let (bar, width) = ("#".repeat(marks(high)), marks(0.0));
        Some(format!("level {low:3.0} to {high:3.0} dB  [{bar:width$}]"))
    }
}

fn describe(event: &Event) -> Option<String> {
    let who = |radio: &Option<RadioId>| match radio {
        Some(radio) => format!("radio {radio}"),
        None => "an unidentified radio".to_owned(),
    };
    Some(match event {
        Event::Voice(_) | Event::Level(_) => return None,
        Event::LinkUp => "channel up".into(),
        Event::LinkDown(why) => format!("channel down: {why}"),
        Event::Fault(what) => format!("fault: {what}"),
        Event::Carrier(true) => "carrier on".into(),
        Event::Carrier(false) => "carrier off".into(),
        Event::TalkStart(talk) => {
            let to = match &talk.to {
                Destination::Talkgroup(talkgroup) => format!(" to talkgroup {talkgroup}"),
                Destination::Radio(radio) => format!(" to radio {radio}"),
                _ => String::new(),
            };
            format!("{} talks{to}{}", who(&talk.talker), urgency(talk.priority))
        }
        Event::TalkerIdentified(radio) => format!("the talker is radio {radio}"),
        Event::PriorityRaised(priority) => format!("the talker is{}", urgency(*priority)),
        Event::TalkEnd => "end of the over".into(),
        Event::TransmitReady => "on the air".into(),
        Event::TransmitEnded(_) => "end of the transmission".into(),
        Event::Alert(report) => format!("EMERGENCY ALERT from {}", who(&report.radio)),
        Event::Cancel(report) => format!("{} cancels its alert", who(&report.radio)),
        Event::Location(radio, position) => format!("radio {radio} is at {position}"),
        Event::GroupSelected(radio, talkgroup) => format!("radio {radio} selects {talkgroup}"),
        other => format!("{other:?}"),
    })
}

fn urgency(priority: Priority) -> &'static str {
    match priority {
        Priority::Emergency => " in emergency",
        Priority::ImminentPeril => " in imminent peril",
        _ => "",
    }
}
