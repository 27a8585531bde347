//! The programs that the gateway is compared with.

use std::process::Command;
use std::time::Duration;

use crate::Outcome;
use crate::process::Process;
use crate::rig::Rig;
use crate::server::{amr_wb_sdp, audio_sdp};
use crate::sip::{self, Dialog, content};
use crate::streams::{Direction, Talker};
use crate::wire::{self, Socket, address, host, now};

/// In user space, with two threads.
pub fn rtpengine(rig: &Rig) -> Outcome<Process> {
    let mut command = Command::new("rtpengine");
    command
        .args(["--config-file=none", "--table=-1", "--num-threads=2"])
        .args(["--foreground", "--log-stderr", "--log-level=4"])
        .arg(format!("--interface={}", host()))
        .arg(format!("--listen-ng={}", address(rig.port)));
    let process = Process::start(&mut command, &[])?;
    ask(&Socket::open()?, rig.port, "ping d7:command4:pinge")
        .map_err(|error| format!("rtpengine: {error}\n{}", process.log()))?;
    Ok(process)
}

/// Has rtpengine transcode between G.711 and AMR-WB 12.65, for one talker.
pub fn rtpengine_call(rig: &Rig, call: usize, direction: Direction) -> Outcome<Talker> {
    let text = |text: &str| format!("{}:{text}", text.len());
    let command = |name: &str, sdp: &str, more: &str| {
        let [name, id, sdp] = [name, &call.to_string(), sdp].map(text);
        let request =
            format!("{call}-{name} d7:command{name}7:call-id{id}8:from-tag1:a3:sdp{sdp}{more}e");
        let reply = ask(&rig.server.sip, rig.port, &request)?;
        let media = sip::media_port(&reply, "audio").zip(sip::payload_type(&reply));
        Outcome::Ok(media.ok_or(format!("rtpengine refused a call: {reply}"))?)
    };
    let codec = text("AMR-WB/16000/1/12650//mode-set--2");
    let transcode = format!("5:codecd4:maskl3:alle9:transcodel{codec}ee");
    let offer = audio_sdp(rig.streams.radio.port, 0, "PCMU/8000");
    let (wide, payload_type) = command("offer", &offer, &transcode)?;
    let answer = amr_wb_sdp(rig.streams.mcptt.port, payload_type);
    let (narrow, _) = command("answer", &answer, "6:to-tag1:b")?;
    Ok(match direction {
        Direction::FromRadio => Talker::radio(narrow, wide),
        Direction::ToRadio => Talker::user(wide, payload_type, narrow),
    })
}

/// One worker, which keeps a transaction for each request and reads no body.
pub fn kamailio(rig: &Rig) -> Outcome<Process> {
    let config = format!(
        "children=1\ndisable_tcp=yes\nauto_aliases=no\nmaxbuffer=4194304\nlisten=udp:{}\n\
         loadmodule \"tm.so\"\nrequest_route {{ t_newtran(); t_reply(\"200\", \"OK\"); }}\n",
        address(rig.port)
    );
    let mut command = Command::new("kamailio");
    command.args("-DD -E -m 512 --atexit=no -f ./kamailio.cfg -Y .".split(' '));
    let process = Process::start(&mut command, &[("kamailio.cfg", &config)])?;
    let socket = Socket::open()?;
    let probe = Dialog::new("probe", "probe").request(socket.port, "OPTIONS", 1, &content(&[]));
    ask(&socket, rig.port, &probe)
        .map_err(|error| format!("Kamailio: {error}\n{}", process.log()))?;
    Ok(process)
}

/// Repeats a request until it is answered.
fn ask(socket: &Socket, port: u16, request: &str) -> Outcome<String> {
    for _ in 0..20 {
        socket.send(port, request)?;
        wire::wait([socket], now() + Duration::from_secs(1))?;
        if let Some(reply) = socket.receive()? {
            return Ok(String::from_utf8(reply.bytes)?);
        }
    }
    Err("no answer".into())
}
