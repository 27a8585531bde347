//! One gateway in memory: its signalling and speech machines, with pretend radios and disk.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lmr_iwf::adapter::{
    Adapter, BoxFuture, Capabilities, Command, Event, Kind, Port, PrivateCalls, RadioId, Talk,
    TransmitEnd,
};
use lmr_iwf::config::Config;
use lmr_iwf::gateway::{Gateway, Input, Now, Start};
use lmr_iwf::ids::{ChannelId, LegId};
use lmr_iwf::mcptt::{LegPorts, Ports};
use lmr_iwf::media::{self, Channel, ChannelSettings, Leg, LegReport, LegSettings, RtpStream};
use lmr_iwf::outbox::Output;
use lmr_iwf::store::{Change, Contents};
use lmr_iwf::timers::earliest;

use super::Datagram;

/// A radio system whose capabilities come from the configuration.
#[derive(serde::Deserialize)]
struct Pretend {
    #[serde(default)]
    notices: bool,
    private_calls: Option<String>,
}

const PRETEND: Kind = Kind::new("pretend", |settings| {
    Ok(Box::new(settings.parse::<Pretend>()?))
});
pub const OWN_ID: u32 = 9000;

pub fn read_config(toml: &str) -> Result<Config, String> {
    Config::from_toml(toml, "", &[PRETEND]).map_err(|error| error.to_string())
}

impl Adapter for Pretend {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.talkgroups = true;
        capabilities.notices = self.notices;
        capabilities.private_calls = match self.private_calls.as_deref() {
            Some("connected") => PrivateCalls::Connected,
            Some(_) => PrivateCalls::PerOver,
            None => PrivateCalls::No,
        };
        capabilities
    }

    fn run(&self, _: Port) -> BoxFuture<'_, ()> {
        unreachable!("the site plays the adapter itself")
    }

    fn own_id(&self) -> Option<RadioId> {
        Some(OWN_ID.into())
    }
}

/// What a channel's radios have been sent.
#[derive(Default)]
pub struct Air {
    pub keyed: bool,
    /// Each transmission, with the frames in it that were not silent.
    pub transmissions: Vec<(Talk, usize)>,
    /// Every command that is not about speech.
    pub commands: Vec<Command>,
}

#[derive(Default)]
struct Legs {
    open: BTreeMap<LegId, Leg>,
    last: u64,
    capacity: usize,
}

struct PretendPorts(Arc<Mutex<Legs>>, lmr_iwf::config::Media);

impl Ports for PretendPorts {
    fn open(&mut self, urgent: bool, stream: &Arc<Mutex<RtpStream>>) -> Option<LegPorts> {
        let mut legs = self.0.lock().unwrap();
        if legs.open.len() >= legs.capacity && !urgent {
            return None;
        }
        legs.last += 1;
        let leg = LegId(legs.last);
        let settings = LegSettings::new(&self.1, stream.clone());
        legs.open.insert(leg, Leg::new(leg, settings));
        let rtp = rtp_port(leg);
        Some(LegPorts {
            leg,
            rtp,
            floor: rtp + 2,
        })
    }
}

fn rtp_port(leg: LegId) -> u16 {
    10_000 + 4 * leg.0 as u16
}

pub struct Site {
    pub ip: IpAddr,
    pub config: Arc<Config>,
    pub gateway: Gateway,
    channels: Vec<Channel>,
    pub air: Vec<Air>,
    legs: Arc<Mutex<Legs>>,
    pub disk: Contents,
    pub disk_delay: Duration,
    writes: VecDeque<(Instant, u64, Vec<Change>)>,
    pub log: Vec<String>,
    pub sent: Vec<Datagram>,
}

impl Site {
    pub fn new(now: Now, toml: &str, seed: u64) -> Self {
        let config = read_config(toml).unwrap_or_else(|e| panic!("{e}"));
        Self::boot(now, Arc::new(config), Contents::default(), 0, seed)
    }

    fn boot(now: Now, config: Arc<Config>, disk: Contents, last_leg: u64, seed: u64) -> Self {
        let legs = Arc::new(Mutex::new(Legs {
            capacity: usize::MAX,
            last: last_leg,
            ..Legs::default()
        }));
        let start = Start {
            config: config.clone(),
            local: vec![config.sip.listen[0].socket; config.servers.len()],
            ports: Box::new(PretendPorts(legs.clone(), config.media.clone())),
            stored: &disk,
            seed,
        };
        let channels = config.channels.iter().enumerate().map(|(place, channel)| {
            let settings = ChannelSettings::new(channel, &config.media);
            let mut channel = Channel::new(ChannelId(place), &settings);
            channel.handle_event(now.instant, Event::LinkUp);
            channel
        });
        Self {
            ip: config.media.address,
            gateway: Gateway::new(now, start),
            channels: channels.collect(),
            air: config.channels.iter().map(|_| Air::default()).collect(),
            legs,
            disk,
            disk_delay: Duration::from_millis(1),
            writes: VecDeque::new(),
            log: Vec::new(),
            sent: Vec::new(),
            config,
        }
    }

    /// `kill -9` and a new start: only what reached the disk is left.
    pub fn crash(&mut self, now: Now, seed: u64) {
        let (disk, last_leg) = (self.disk.clone(), self.legs.lock().unwrap().last);
        let log = std::mem::take(&mut self.log);
        *self = Self::boot(now, self.config.clone(), disk, last_leg, seed);
        self.log = log;
        self.log.push("(crash)".into());
    }

    pub fn channel(&self, name: &str) -> usize {
        self.config.channel(name).unwrap().0
    }

    pub fn radio(&mut self, now: Now, channel: usize, event: Event) {
        self.channels[channel].handle_event(now.instant, event);
    }

    /// Only urgent calls get more legs than this.
    pub fn limit_legs(&mut self, capacity: usize) {
        self.legs.lock().unwrap().capacity = capacity;
    }

    pub fn open_legs(&self) -> usize {
        self.legs.lock().unwrap().open.len()
    }

    pub fn receive(&mut self, now: Now, datagram: Datagram) {
        match datagram {
            Datagram::Sip(packet) => self.gateway.handle(now, Input::Sip(packet)),
            Datagram::Media { from, to, bytes } => {
                let leg = LegId(u64::from(to.port() - 10_000) / 4);
                let mut legs = self.legs.lock().unwrap();
                match legs.open.get_mut(&leg) {
                    Some(open) if to.port() == rtp_port(leg) => {
                        open.handle_packet(now.instant, from, &bytes)
                    }
                    Some(_) => {
                        drop(legs);
                        self.gateway.handle(now, Input::Floor(leg, from, bytes));
                    }
                    None => {}
                }
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let legs = self.legs.lock().unwrap();
        let speech = self.channels.iter().map(Channel::deadline);
        let speech = speech.chain(legs.open.values().map(Leg::deadline));
        earliest(speech.chain([self.gateway.deadline(), self.writes.front().map(|w| w.0)]))
    }

    pub fn handle_timeout(&mut self, now: Now) {
        let due = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= now.instant);
        while let Some((_, write, changes)) = self.writes.pop_front_if(|w| due(Some(w.0))) {
            changes
                .into_iter()
                .for_each(|change| self.disk.apply(change));
            self.gateway.handle(now, Input::Stored(write));
        }
        if due(self.gateway.deadline()) {
            self.gateway.handle(now, Input::Timeout);
        }
        for channel in self.channels.iter_mut().filter(|c| due(c.deadline())) {
            channel.handle_timeout(now.instant);
        }
        for leg in self
            .legs
            .lock()
            .unwrap()
            .open
            .values_mut()
            .filter(|l| due(l.deadline()))
        {
            leg.handle_timeout(now.instant);
        }
    }

    /// Passes outputs around until there are none.
    pub fn settle(&mut self, now: Now) {
        loop {
            let mut channels = self.channels.iter_mut().enumerate();
            if let Some(output) = self.gateway.poll() {
                self.carry_out(now, output);
            } else if let Some((place, output)) = channels.find_map(|(p, c)| Some((p, c.poll()?))) {
                self.deliver(now, place, output);
            } else if let Some(output) = self.poll_legs() {
                self.deliver(now, 0, output);
            } else {
                return;
            }
        }
    }

    fn poll_legs(&self) -> Option<media::Output> {
        self.legs
            .lock()
            .unwrap()
            .open
            .values_mut()
            .find_map(Leg::poll)
    }

    fn carry_out(&mut self, now: Now, output: Output) {
        match output {
            Output::Sip(packet) => self.sent.push(Datagram::Sip(packet)),
            Output::Floor(leg, to, bytes) => self.send(rtp_port(leg) + 2, to, bytes),
            Output::Leg(leg, control) => {
                if let Some(leg) = self.legs.lock().unwrap().open.get_mut(&leg) {
                    leg.handle_control(now.instant, control);
                }
            }
            Output::Close(leg) => {
                let mut leg = self
                    .legs
                    .lock()
                    .unwrap()
                    .open
                    .remove(&leg)
                    .expect("closed twice");
                leg.close(now.instant);
                while let Some(output) = leg.poll() {
                    self.deliver(now, 0, output);
                }
            }
            Output::Channel(id, control) => {
                self.channels[id.0].handle_control(now.instant, control)
            }
            Output::Store(write, changes) => {
                self.writes
                    .push_back((now.instant + self.disk_delay, write, changes));
            }
            Output::Event(event) => self.log.push(event.to_string()),
        }
    }

    fn deliver(&mut self, now: Now, place: usize, output: media::Output) {
        match output {
            media::Output::Command(command) => self.obey(now, place, command),
            media::Output::Channel(report) => self
                .gateway
                .handle(now, Input::Channel(ChannelId(place), report)),
            media::Output::Leg(leg, LegReport::Speech(ssrc)) => {
                self.gateway.handle(now, Input::Speech(leg, ssrc))
            }
            media::Output::Rtp { leg, remote, bytes } => self.send(rtp_port(leg), remote, bytes),
            media::Output::Feed(id, feed) => self.channels[id.0].handle_feed(now.instant, feed),
        }
    }

    fn send(&mut self, port: u16, to: SocketAddr, bytes: Vec<u8>) {
        let from = SocketAddr::new(self.ip, port);
        self.sent.push(Datagram::Media { from, to, bytes });
    }

    fn obey(&mut self, now: Now, place: usize, command: Command) {
        let air = &mut self.air[place];
        match command {
            Command::Transmit(talk) => {
                assert!(!std::mem::replace(&mut air.keyed, true), "keyed twice");
                air.transmissions.push((talk, 0));
                self.radio(now, place, Event::TransmitReady);
            }
            Command::Voice(frame) => {
                if let Some((_, heard)) = air.transmissions.last_mut() {
                    *heard += usize::from(frame.level_db() > -45.0);
                }
            }
            Command::Stop => {
                air.keyed = false;
                self.radio(now, place, Event::TransmitEnded(TransmitEnd::Stopped));
            }
            other => air.commands.push(other),
        }
    }
}
