//! News for members, delivered by MESSAGE in order and repeated until it has a final answer
//! (TS 24.379 6.3.3.1.11, 6.3.3.1.20).
//!
//! While anyone is still owed a piece of news, its subject is marked in the store. After a restart
//! every member is told how the marked subjects stand.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Position;

use crate::bridge::Scope;
use crate::events::Topic;
use crate::ids::{GroupId, McpttId, ServerId};
use crate::mcptt::body::Info;
use crate::mcptt::context::{Backoff, Cx};
use crate::mcptt::refusal::{in_words, is_passing};
use crate::mcptt::wire::{self, Role};
use crate::sip::{ClientTxn, Method, Response};
use crate::store::{Change, Delivery, StoredNews, Urgency};
use crate::timers::Timers;

const RETRY_LIMIT: Duration = Duration::from_secs(30);
/// For one member. Past it, what is oldest is replaced by how its subject now stands.
const MAX_LETTERS: usize = 256;

/// Whose alert, or with `None` the group's emergency and imminent peril.
pub type Subject = Option<McpttId>;

#[derive(Debug)]
pub struct News {
    pub group: GroupId,
    info: Info,
    pub position: Option<Position>,
    subjects: Vec<Subject>,
}

impl News {
    /// Whether it tells of an alert that has since been cancelled, or the reverse.
    pub fn is_outdated(&self, cx: &Cx) -> bool {
        let stands = |user| cx.board.alert(&self.group.into(), user).is_some();
        self.subjects
            .iter()
            .flatten()
            .any(|user| self.info.alert != Some(stands(user)))
    }

    /// The mcptt-info for one member.
    pub fn addressed(&self, cx: &Cx, to: &McpttId) -> Info {
        Info {
            request_uri: Some(to.clone()),
            calling_group: Some(cx.config[self.group].id.clone()),
            ..self.info.clone()
        }
    }
}

#[derive(Debug, Default)]
struct Mailbox {
    letters: VecDeque<Arc<News>>,
    sending: bool,
    backoff: Backoff,
}

#[derive(Debug, Default)]
pub struct Mail {
    boxes: BTreeMap<McpttId, Mailbox>,
    sent: HashMap<ClientTxn, McpttId>,
    retries: Timers<McpttId>,
    /// News with subjects. Whoever still has to deliver one holds a reference to it.
    open: Vec<Arc<News>>,
}

impl Mail {
    pub fn news(
        &mut self,
        cx: &mut Cx,
        group: GroupId,
        info: Info,
        position: Option<Position>,
        subjects: Vec<Subject>,
    ) -> Arc<News> {
        for subject in &subjects {
            cx.out.store(Change::put(&mark(cx, group, subject)));
        }
        let news = Arc::new(News {
            group,
            info,
            position,
            subjects,
        });
        if !news.subjects.is_empty() {
            self.open.push(news.clone());
        }
        news
    }

    /// How a subject stands now.
    pub fn state(&mut self, cx: &mut Cx, group: GroupId, subject: Subject) -> Arc<News> {
        let scope = Scope::from(group);
        let mut info = Info::default();
        let mut position = None;
        if let Some(user) = &subject {
            let alert = cx
                .board
                .alert(&scope, user)
                .filter(|a| a.delivery == Delivery::Confirmed);
            info.calling_user = Some(user.clone());
            info.alert = Some(alert.is_some());
            info.organisation = alert.and_then(|alert| alert.organisation.clone());
            position = alert.and_then(|alert| alert.position);
        } else {
            let condition = cx.board.condition(&scope);
            let urgency = Urgency::of(condition.priority());
            let by = urgency.and_then(|urgency| condition.declared(urgency)?.by.first());
            info.calling_user = Some(by.unwrap_or(&cx.config.gateway.id).clone());
            info.emergency = Some(urgency == Some(Urgency::Emergency));
            match urgency {
                Some(Urgency::Emergency) => info.alert = Some(false),
                peril => info.imminent_peril = Some(peril.is_some()),
            }
        }
        self.news(cx, group, info, position, vec![subject])
    }

    /// Tells a member how the subjects of news that did not reach them stand now.
    pub fn restate(&mut self, cx: &mut Cx, to: &McpttId, news: &News) {
        for subject in &news.subjects {
            let state = self.state(cx, news.group, subject.clone());
            self.post(cx, to, state);
        }
    }

    pub fn post(&mut self, cx: &mut Cx, to: &McpttId, news: Arc<News>) {
        let letters = &mut self.boxes.entry(to.clone()).or_default().letters;
        letters.push_back(news);
        if letters.len() > MAX_LETTERS {
            // The first may be under way. Drop one that a later letter supersedes, if any does.
            let superseded = |at: &usize| {
                let mut later = letters.iter().skip(at + 1);
                let old = &letters[*at];
                later.any(|new| new.group == old.group && new.subjects == old.subjects)
            };
            let dropped = (1..letters.len()).find(superseded).unwrap_or(1);
            letters.remove(dropped);
        }
        self.send(cx, to);
    }

    /// Everyone who has letters on their way.
    pub fn addressees(&self) -> impl Iterator<Item = &McpttId> {
        self.boxes.keys()
    }

    /// Whether a letter on its way to this member says anything about a subject of this news.
    pub fn could_contradict(&self, to: &McpttId, news: &News) -> bool {
        let touches = |letter: &Arc<News>, subject: &Subject| match subject {
            Some(_) => letter.subjects.contains(subject),
            // A receipt has no subject, but may state the group's condition.
            None => letter
                .info
                .emergency
                .or(letter.info.imminent_peril)
                .is_some(),
        };
        let letters = self
            .boxes
            .get(to)
            .into_iter()
            .flat_map(|mailbox| &mailbox.letters);
        let mut letters = letters.filter(|letter| letter.group == news.group);
        letters.any(|letter| news.subjects.iter().any(|subject| touches(letter, subject)))
    }

    fn send(&mut self, cx: &mut Cx, to: &McpttId) {
        let Some(mailbox) = self.boxes.get_mut(to).filter(|mailbox| !mailbox.sending) else {
            return;
        };
        self.retries.stop(to);
        let (Some(news), Some(server)) = (mailbox.letters.front(), cx.config.server_of(to)) else {
            self.boxes.remove(to);
            return;
        };
        let parts = wire::parts_with(
            None,
            &news.addressed(cx, to),
            news.position,
            cx.config[server].booleans,
        );
        let request = Role::Controlling.request(cx.config, server, Method::Message);
        let txn = cx.sip.request(cx.now, server, request.with_parts(parts));
        mailbox.sending = true;
        self.sent.insert(txn, to.clone());
    }

    /// Takes a final response. `false` if it is not to one of ours.
    pub fn handle_response(&mut self, cx: &mut Cx, txn: ClientTxn, response: &Response) -> bool {
        let Some(to) = self.sent.remove(&txn) else {
            return false;
        };
        let Some(mailbox) = self.boxes.get_mut(&to) else {
            return true;
        };
        mailbox.sending = false;
        if is_passing(response) {
            self.retries
                .start(to, cx.now + mailbox.backoff.next(RETRY_LIMIT));
            return true;
        }
        mailbox.backoff = Backoff::default();
        if let Some(news) = mailbox
            .letters
            .pop_front()
            .filter(|_| !response.is_success())
        {
            let text = format!("{to} could not be told: {}", in_words(response));
            cx.warn(Topic::Alert, &news.group.into(), text);
        }
        self.send(cx, &to);
        true
    }

    /// Lets what waits for this server go at once.
    pub fn hurry(&mut self, cx: &mut Cx, server: ServerId) {
        let there = self
            .boxes
            .keys()
            .filter(|to| cx.config.server_of(to) == Some(server));
        for to in there.cloned().collect::<Vec<_>>() {
            self.send(cx, &to);
        }
    }

    /// Unmarks the subjects that everyone has heard about.
    pub fn sweep(&mut self, cx: &mut Cx) {
        let done: Vec<_> = self
            .open
            .extract_if(.., |news| Arc::strong_count(news) == 1)
            .collect();
        let marks = |news: &[Arc<News>]| -> BTreeSet<StoredNews> {
            let subjects = news
                .iter()
                .flat_map(|n| n.subjects.iter().map(|s| (n.group, s)));
            subjects
                .map(|(group, subject)| mark(cx, group, subject))
                .collect()
        };
        if !done.is_empty() {
            for mark in &marks(&done) - &marks(&self.open) {
                cx.out.store_later(Change::delete(&mark));
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.retries.deadline()
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        while let Some(to) = self.retries.expire(cx.now) {
            self.send(cx, &to);
        }
    }
}

fn mark(cx: &Cx, group: GroupId, subject: &Subject) -> StoredNews {
    StoredNews {
        group: cx.config[group].id.clone(),
        alert_of: subject.clone(),
    }
}
