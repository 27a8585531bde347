//! The task of one channel: it joins a slot's rules to the gateway, the link and the vocoder.

use lmr_iwf_adapter::Port;
use lmr_iwf_udp::{Outage, now, sleep_until};
use lmr_iwf_vocoder::Vocoder;

use crate::link::{Link, News};
use crate::settings::Dmr;
use crate::slot::{Machine, Output};

pub async fn run(settings: &Dmr, mut port: Port) {
    let mut outage = Outage::default();
    let mut link = loop {
        match Link::join(&settings.link) {
            Ok(link) => break link,
            Err(why) => {
                if outage.sit_out(&mut port, why).await.is_break() {
                    return;
                }
            }
        }
    };
    let mut vocoder = settings.vocoder.open();
    let mut machine = Machine::new(settings.station, fastrand::u64(..), now());
    loop {
        tokio::select! {
            // After a stall, waiting bursts are read before the clock may end their call.
            biased;
            command = port.command() => match command {
                Some(command) => machine.handle_command(command, now()),
                None => break,
            },
            reply = vocoder.reply() => machine.handle_reply(reply, now()),
            news = link.news() => match news {
                Some(News::State(state)) => machine.handle_link(state, now()),
                Some(News::Heard(dmrd)) => machine.handle_burst(&dmrd, now()),
                Some(News::Fault(fault)) => port.report(fault).await,
                None => break,
            },
            () = sleep_until(machine.deadline()) => machine.handle_timeout(now()),
        }
        flush(&mut machine, &port, &link, &mut *vocoder).await;
    }
    machine.unkey(now());
    flush(&mut machine, &port, &link, &mut *vocoder).await;
    link.leave().await;
}

async fn flush(machine: &mut Machine, port: &Port, link: &Link, vocoder: &mut dyn Vocoder) {
    while let Some(output) = machine.poll_output() {
        match output {
            Output::Send(dmrd) => link.send(dmrd).await,
            Output::Vocoder(request) => vocoder.request(request),
            Output::Report(event) => port.report(event).await,
        }
    }
}
