//! MESSAGE transactions that change no state, beside Kamailio.

use std::time::Duration;

use crate::figures::{microseconds_each, show};
use crate::gateway::{Build, GATEWAY, Site, group_id};
use crate::process::Process;
use crate::rig::{LIMIT, Rig};
use crate::server::DISPATCHER;
use crate::sip::{self, Dialog, content, header};
use crate::wire::{self, now};
use crate::{Outcome, peers};

const COUNT: usize = 20_000;
const INTERVAL: Duration = Duration::from_micros(250);
/// Requests that may be unanswered at once, so that no socket overflows.
const WINDOW: usize = 100;

pub fn run(builds: &[Build]) -> Outcome {
    println!("{COUNT} repeats of one alert by MESSAGE, 4,000 a second");
    for build in builds {
        let mut rig = Rig::open()?;
        let mut site = Site::new(&rig);
        let channel = site.udp_channel("usrp");
        site.group(1, channel, false);
        let (gateway, _) = site.start(build, &mut rig)?;
        show(build, measure(&rig, &gateway)?);
    }
    let rig = Rig::open()?;
    show("Kamailio", measure(&rig, &peers::kamailio(&rig)?)?);
    Ok(())
}

fn measure(rig: &Rig, process: &Process) -> Outcome<String> {
    let alert = "<alert-ind type=\"Normal\"><mcpttBoolean>true</mcpttBoolean></alert-ind>";
    let (kind, info) = sip::info(GATEWAY, DISPATCHER, &group_id(1, false), alert);
    let (body, socket) = (content(&[(kind, &info)]), &rig.server.sip);
    let mut answered = vec![false; COUNT];
    let (mut sent, mut answers) = (0, 0);
    let (before, began) = (process.cpu()?, now());
    let end = began + INTERVAL * COUNT as u32 + LIMIT;
    while answers < COUNT {
        let may_send = sent < COUNT.min(answers + WINDOW);
        let due = if may_send {
            began + INTERVAL * sent as u32
        } else {
            end
        };
        wire::wait([socket], due)?;
        if now() > end {
            return Err(format!("only {answers} requests were answered").into());
        } else if now() >= due {
            let request =
                Dialog::new("participating", sent).request(socket.port, "MESSAGE", 1, &body);
            socket.send(rig.port, request)?;
            sent += 1;
        }
        while let Some(packet) = socket.receive()? {
            let response = str::from_utf8(&packet.bytes)?;
            let number: Option<usize> = header(response, "Call-ID").parse().ok();
            match number.and_then(|number| answered.get_mut(number)) {
                Some(done @ false) if response.starts_with("SIP/2.0 200") => *done = true,
                _ => return Err(format!("an unexpected message came:\n{response}").into()),
            }
            answers += 1;
        }
    }
    let each = microseconds_each(process.cpu()? - before, COUNT);
    Ok(format!("{each:.1} µs of CPU a transaction"))
}
