//! Many short calls from radios, in small and large configurations.

use std::time::Duration;

use crate::Outcome;
use crate::figures::{microseconds_each, milliseconds, show};
use crate::gateway::{Build, Site};
use crate::process::Process;
use crate::rig::{LIMIT, Rig};
use crate::server::{Seen, floor};
use crate::streams::Speech;
use crate::wire::now;

const FIRST_RADIO: usize = 100_000;
const RADIOS_PER_GROUP: usize = 20;
const INTERVAL: Duration = Duration::from_millis(1);
const IDLE: Duration = Duration::from_secs(3);

pub fn scale(builds: &[Build], speech: &Speech) -> Outcome {
    const CALLS: usize = 2000;
    for (channels, groups) in [(1, 1), (50, 100), (50, 1000)] {
        let radios = groups * RADIOS_PER_GROUP;
        println!("Channels: {channels}, talkgroups: {groups}, radios: {radios}");
        for build in builds {
            let (mut fleet, start_up) = Fleet::start(build, channels, groups)?;
            let before = fleet.gateway.cpu()?;
            fleet.rig.run_for(IDLE)?;
            let idle = 100.0 * (fleet.gateway.cpu()? - before).div_duration_f64(IDLE);
            let (start_up, memory) = (milliseconds(start_up), fleet.gateway.memory()?);
            show(
                build,
                format!(
                    "affiliated in {start_up:.0} ms; idle: {memory:.1} MB, {idle:.3}% of a core"
                ),
            );
            if groups > 1 {
                show("", format!("{CALLS} calls: {}", fleet.call(CALLS, speech)?));
            }
        }
    }
    Ok(())
}

pub fn endurance(build: &Build, speech: &Speech) -> Outcome {
    const STAGE: usize = 20_000;
    println!("100,000 calls, up to 1,000 a second, on {build}");
    let (mut fleet, _) = Fleet::start(build, 50, 100)?;
    for stage in 1..=5 {
        show(stage * STAGE, fleet.call(STAGE, speech)?);
    }
    Ok(())
}

struct Fleet {
    rig: Rig,
    gateway: Process,
    /// The USRP channels, which the talkgroups are dealt to in turn.
    ports: Vec<u16>,
    groups: usize,
}

impl Fleet {
    fn start(build: &Build, channels: usize, groups: usize) -> Outcome<(Self, Duration)> {
        let mut rig = Rig::open()?;
        let mut site = Site::new(&rig);
        let ports: Vec<_> = (0..channels).map(|_| site.udp_channel("usrp")).collect();
        (1..=groups).for_each(|group| site.group(group, ports[group % channels], false));
        (0..groups * RADIOS_PER_GROUP).for_each(|radio| site.radio(FIRST_RADIO + radio));
        let (gateway, start_up) = site.start(build, &mut rig)?;
        let fleet = Self {
            rig,
            gateway,
            ports,
            groups,
        };
        Ok((fleet, start_up))
    }

    /// Each call is a key-up, INVITE, Floor Request, one frame, Floor Release and the server's BYE.
    fn call(&mut self, count: usize, speech: &Speech) -> Outcome<String> {
        let (rig, channels) = (&mut self.rig, self.ports.len());
        let mut busy = vec![false; channels];
        let (mut made, mut ended, mut frames) = (0, 0, 0);
        let (before, began) = (self.gateway.cpu()?, now());
        let mut limit = began + LIMIT;
        while ended < count {
            let group = 1 + made % self.groups;
            let channel = group % channels;
            let may_call = made < count && !busy[channel];
            let due = if may_call {
                began + INTERVAL * made as u32
            } else {
                limit
            };
            rig.turn(due)?;
            if now() >= limit {
                return Err(format!("only {ended} of {made} calls ended").into());
            } else if now() >= due {
                let radio = FIRST_RADIO + made % (self.groups * RADIOS_PER_GROUP);
                let pcm = &speech.pcm[made % speech.pcm.len()];
                rig.key_usrp(self.ports[channel], radio, group, pcm)?;
                (busy[channel], made, limit) = (true, made + 1, now() + LIMIT);
            }
            for (seen, _) in std::mem::take(&mut rig.server.seen) {
                match seen {
                    Seen::Floor(group, floor::RELEASE) if rig.server.calls.contains_key(&group) => {
                        rig.server.hang_up(group)?;
                        busy[group % channels] = false;
                    }
                    Seen::Ended => ended += 1,
                    _ => {}
                }
            }
            frames += rig.streams.take_count();
        }
        if frames != count {
            return Err(format!("{count} calls carried {frames} frames").into());
        }
        let rate = count as f64 / (now() - began).as_secs_f64();
        let each = microseconds_each(self.gateway.cpu()? - before, count);
        let memory = self.gateway.memory()?;
        Ok(format!(
            "{each:.0} µs of CPU each, {rate:.0} a second, {memory:.1} MB"
        ))
    }
}
