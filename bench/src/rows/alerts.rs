//! From a TETRA radio's emergency status on the serial line to the last MESSAGE that it causes.

use std::time::Duration;

use lmr_iwf_tetra_pei::sim::Radio;

use crate::Outcome;
use crate::figures::{show, spread};
use crate::gateway::{Build, Site, group_id};
use crate::rig::Rig;
use crate::server::Seen;
use crate::wire::now;

const GROUP: usize = 1;
const MEMBERS: usize = 1000;

pub fn run(builds: &[Build]) -> Outcome {
    // The simulated radio's own task.
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(1).enable_time().build()?;
    let _entered = runtime.enter();
    for (title, members, presses) in [("the server", 0, 300), ("1,000 members", MEMBERS, 30)] {
        println!("{presses} radios' alerts, each stored and then sent to {title}");
        for build in builds {
            show(build, spread(measure(build, members, presses)?));
        }
    }
    Ok(())
}

/// With no members, the talkgroup is homed on the server.
fn measure(build: &Build, members: usize, presses: u32) -> Outcome<Vec<Duration>> {
    let (mut rig, radio) = (Rig::open()?, Radio::start()?);
    let mut site = Site::new(&rig);
    site.channel(1, &radio.toml());
    site.group(GROUP, 1, members > 0);
    let (_gateway, _) = site.start(build, &mut rig)?;
    let member = |number| format!("sip:user-{number}@mc.example.org");
    let mut recipients: Vec<_> = (0..members).map(member).collect();
    for user in &recipients {
        rig.server.affiliate(GROUP, user)?;
        rig.expect(&Seen::Published)?;
    }
    if members == 0 {
        recipients.push(group_id(GROUP, false));
    }
    let rest = Duration::from_millis(15) + Duration::from_micros(100) * members as u32;
    let press = |id| {
        rig.run_for(rest)?;
        let pressed = now();
        radio.send_emergency(id, GROUP as u32);
        let mut last = pressed;
        for to in &recipients {
            let alert = Seen::Alert(to.clone(), format!("sip:{id}@iwf.example.org"));
            last = last.max(rig.expect(&alert)?);
        }
        Ok(last - pressed)
    };
    (7000..7000 + presses).map(press).collect()
}
