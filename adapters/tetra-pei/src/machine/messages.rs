//! Short data: alerts, statuses and positions in; notices, acknowledgements and receipts out.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Event, Notice, NoticeKind, RadioId, Report, Talkgroup};

use super::Machine;
use super::jobs::Purpose;
use super::private::issi;
use crate::pei::sds::{self, Content};
use crate::pei::{Bits, EMERGENCY_STATUS, Request, ShortData, lip, service};

const MAX_UNSENT: usize = 48;
/// Receipts never take the room that an alert needs.
const MAX_UNSENT_FOR_RECEIPTS: usize = 8;
/// Not every radio reports how the sending went. No news for this long is good news.
const OUTCOME_WITHIN: Duration = Duration::from_secs(30);
/// Leaves room for the position, in any alphabet.
const MAX_NAME: usize = 48;

enum Errand {
    Notice(Notice),
    Acknowledgement(RadioId),
    Receipt,
}

struct Message {
    /// Its low byte is a text's reference.
    id: u64,
    errand: Errand,
    expires: Instant,
}

/// Messages that may still fail, oldest first.
#[derive(Default)]
pub struct Outbox {
    messages: VecDeque<Message>,
    last_id: u64,
}

enum Body<'a> {
    Status(u16),
    Text(&'a str),
    Raw(Bits),
}

impl Machine {
    pub(super) fn short_data(&mut self, message: ShortData) {
        if self.link.is_own(message.from) {
            return;
        }
        let (from, to) = (message.from.map(|f| f.ssi), message.to.map(|to| to.ssi));
        let group = to.filter(|to| self.config.groups.contains(to));
        let mut report = Report::new(from.map(RadioId::from), group.map(Talkgroup));
        match sds::read(message.service, message.data) {
            Some(Content::Status(status)) => self.status(status, report),
            Some(Content::Location(location)) => {
                report.position = location.position;
                if let Some((radio, position)) = report.radio.clone().zip(report.position) {
                    self.report(Event::Location(radio, position));
                }
                if location.reason == Some(lip::EMERGENCY) {
                    self.report(Event::Alert(report));
                }
            }
            Some(Content::Text { text, receipt }) => {
                tracing::info!(from, to, ?text, "text message, not forwarded");
                // If every member answered a group's message, they would swamp its sender.
                if let Some((from, receipt)) = from.zip(receipt)
                    && self.link.is_own(message.to)
                    && !self.monitoring
                {
                    self.send_message(from, Body::Raw(receipt), Errand::Receipt);
                }
            }
            Some(Content::DeliveryReport { status, reference }) => {
                tracing::debug!(from, status, reference, "delivery report");
            }
            None => tracing::debug!(from, "short data of a kind that is not read"),
        }
    }

    fn status(&mut self, status: u16, report: Report) {
        let statuses = &self.config.statuses;
        let event = if status == EMERGENCY_STATUS || statuses.emergency.contains(&status) {
            Event::Alert
        } else if statuses.cancel.contains(&status) {
            Event::Cancel
        } else if statuses.imminent_peril.contains(&status) {
            Event::ImminentPeril
        } else if statuses.imminent_peril_cancel.contains(&status) {
            Event::ImminentPerilCancel
        } else {
            let from = report.radio.as_ref().map(RadioId::as_str);
            return tracing::info!(from, status, "status without a configured meaning");
        };
        self.report(event(report));
    }

    pub(super) fn notify(&mut self, notice: Notice) {
        let (heading, status) = match notice.kind {
            NoticeKind::Alert => ("EMERGENCY", self.config.statuses.notify_alert),
            NoticeKind::AlertCancelled => {
                ("Emergency cancelled:", self.config.statuses.notify_cancel)
            }
            _ => return self.report(Event::NoticeFailed(notice)),
        };
        let name: String = notice.name.chars().take(MAX_NAME).collect();
        let number = notice.radio.as_ref().filter(|radio| radio.as_str() != name);
        let number = number.map(|n| format!(" ({n})")).unwrap_or_default();
        let place = notice
            .position
            .map(|p| format!(" at {p}"))
            .unwrap_or_default();
        let text = format!("{heading} {name}{number}{place}");
        let body = status.map_or(Body::Text(&text), Body::Status);
        self.send_message(notice.talkgroup.0, body, Errand::Notice(notice));
    }

    pub(super) fn acknowledge(&mut self, report: &Report) {
        let Some(ssi) = report.radio.as_ref().and_then(issi) else {
            return;
        };
        let text = self.config.acknowledge_text.clone();
        let status = self.config.statuses.acknowledge;
        let body = status.map_or(Body::Text(&text), Body::Status);
        self.send_message(ssi, body, Errand::Acknowledgement(ssi.into()));
    }

    fn send_message(&mut self, to: u32, body: Body, errand: Errand) {
        let room = match errand {
            Errand::Receipt => MAX_UNSENT_FOR_RECEIPTS,
            _ => MAX_UNSENT,
        };
        self.forget_old_messages();
        if !self.link.answers() {
            return self.errand_failed(errand, "the radio is not ready");
        }
        if self
            .outbox
            .messages
            .iter()
            .filter(|m| self.is_unsent(m))
            .count()
            >= room
        {
            return self.errand_failed(errand, "too many messages are waiting");
        }
        self.outbox.last_id += 1;
        let id = self.outbox.last_id;
        let (service, data) = match body {
            Body::Status(status) => (service::STATUS, sds::status(status)),
            Body::Text(text) => (service::SDS_TYPE_4, sds::text(text, id as u8)),
            Body::Raw(data) => (service::SDS_TYPE_4, data),
        };
        let requests = [Request::DefineMessage(service), Request::Send(to, data)];
        self.jobs.push(Purpose::Message(id), requests);
        let expires = self.now + OUTCOME_WITHIN;
        self.outbox.messages.push_back(Message {
            id,
            errand,
            expires,
        });
    }

    fn is_unsent(&self, message: &Message) -> bool {
        self.jobs.has(Purpose::Message(message.id))
    }

    fn forget_old_messages(&mut self) {
        while let Some(oldest) = self.outbox.messages.front()
            && (oldest.expires <= self.now || self.outbox.messages.len() > 2 * MAX_UNSENT)
            && !self.is_unsent(oldest)
        {
            self.outbox.messages.pop_front();
        }
    }

    /// Without a reference that we know, the outcome is that of the oldest message.
    pub(super) fn message_sent(&mut self, failed: bool, reference: Option<u8>) {
        self.forget_old_messages();
        let messages = &mut self.outbox.messages;
        let index = messages.iter().position(|m| Some(m.id as u8) == reference);
        if let Some(message) = messages.remove(index.unwrap_or(0))
            && failed
        {
            self.errand_failed(message.errand, "the network did not take the message");
        }
    }

    pub(super) fn message_failed(&mut self, id: u64, why: &str) {
        let index = self.outbox.messages.iter().position(|m| m.id == id);
        if let Some(message) = index.and_then(|index| self.outbox.messages.remove(index)) {
            self.errand_failed(message.errand, why);
        }
    }

    pub(super) fn abandon_messages(&mut self) {
        for message in std::mem::take(&mut self.outbox.messages) {
            if self.is_unsent(&message) {
                self.errand_failed(message.errand, "the radio was lost");
            }
        }
    }

    fn errand_failed(&mut self, errand: Errand, why: &str) {
        match errand {
            Errand::Notice(notice) => {
                self.fault(format!(
                    "group {} was not told of an alert: {why}",
                    notice.talkgroup
                ));
                self.report(Event::NoticeFailed(notice));
            }
            Errand::Acknowledgement(radio) => {
                self.fault(format!(
                    "the alert of radio {radio} was not acknowledged: {why}"
                ));
            }
            Errand::Receipt => tracing::warn!("a delivery report was not sent: {why}"),
        }
    }
}
