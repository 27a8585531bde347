//! What data from other radios leads to, and the data that the gateway has sent in return.

use std::time::Instant;

use lmr_iwf_adapter::{Event, Notice, NoticeKind, RadioId, Report};
use lmr_iwf_mdc1200::{Meaning, Packet, Unit};

use super::{Machine, radio_id};
use crate::config::Signalling;
use crate::heard::{Edge, Heard};

impl Machine<'_> {
    pub(super) fn hear_packet(&mut self, packet: Packet, now: Instant) {
        if self.transmitter.has_just_sent(&packet, now) {
            return;
        }
        tracing::info!("heard MDC-1200 {packet}");
        let mut heard = Heard {
            radio: radio_id(packet.unit),
            ..Heard::default()
        };
        match packet.meaning() {
            Meaning::LeadingId => heard.talk = Some(Edge::Leading),
            Meaning::TrailingId => heard.talk = Some(Edge::Trailing),
            Meaning::Emergency => heard.emergency = true,
            _ if Some(packet.unit) == self.config.unit => self.answer(packet, now),
            _ => {}
        }
        self.hear(heard, now);
    }

    /// Takes a message from the data port.
    pub(super) fn hear_message(&mut self, mut heard: Heard, now: Instant) {
        let radio = heard.radio.as_ref().map_or("a radio", RadioId::as_str);
        if let Some(status) = heard.status {
            tracing::info!("heard status {status} of {radio}");
            heard.emergency |= self.config.emergency_statuses.contains(&status);
        } else if heard.talk.is_some() {
            tracing::info!("heard the ID of {radio}");
        }
        self.hear(heard, now);
    }

    fn hear(&mut self, heard: Heard, now: Instant) {
        if let Some((radio, position)) = heard.radio.clone().zip(heard.position) {
            self.out.report(Event::Location(radio, position));
        }
        if heard.emergency {
            let mut report = Report::new(heard.radio.clone(), None);
            report.position = heard.position;
            self.out.report(Event::Alert(report));
        }
        self.receiver.hear(heard, now, &mut self.out);
    }

    /// Takes a packet that is addressed to the gateway.
    fn answer(&mut self, packet: Packet, now: Instant) {
        if let Meaning::CallAlert { from, .. } = packet.meaning() {
            let words = format!("radio {from} sent a call alert and wants to be called");
            self.out.report(Event::Fault(words));
        }
        if let Some(answer) = packet.answer().filter(|_| self.monitored.is_none()) {
            self.transmitter.queue(answer, now, &mut self.out);
        }
    }

    pub(super) fn acknowledge(&mut self, report: &Report, now: Instant) {
        let unit = report.radio.as_ref().and_then(|r| Unit::parse(r.as_str()));
        if let Some(unit) = unit.filter(|_| self.config.signalling == Signalling::Mdc1200) {
            let packet = Packet::emergency_acknowledgement(unit);
            self.transmitter.queue(packet, now, &mut self.out);
        }
    }

    pub(super) fn notify(&mut self, notice: Notice, now: Instant) {
        let alarm = self.config.send_alerts && notice.kind == NoticeKind::Alert;
        if let Some(unit) = self
            .transmitter
            .unit_for(notice.radio.as_ref())
            .filter(|_| alarm)
        {
            self.transmitter
                .queue(Packet::emergency(unit), now, &mut self.out);
        }
        // Few radios show another's alarm and MDC-1200 has no cancel, so the tone is always needed.
        self.out.report(Event::NoticeFailed(notice));
    }
}
