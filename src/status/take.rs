//! Takes the snapshot.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use super::{
    Affiliation, Alert, AlertState, Channel, Emergency, EmergencyRequest, Health, Link, Mapping,
    Meters, Person, RequestState, Role, Server, Status, Storage, Talker, Talkgroup, Timestamp,
};
use crate::bridge::Scope;
use crate::config::Home;
use crate::events::Entry;
use crate::gateway::{Gateway, Now};
use crate::ids::{ChannelId, GroupId, ServerId};
use crate::mcptt::AffiliationState;
use crate::store::{Delivery, Petition, Urgency};

/// How long a refused emergency is shown if no one dismisses it.
const REFUSAL_SHOWN: Duration = Duration::from_secs(3600);

/// What the gateway's machine does not know of.
pub struct Surroundings {
    pub started: Now,
    /// One for each channel.
    pub meters: Vec<Meters>,
    pub store_fault: Option<String>,
    pub cluster_problem: Option<String>,
    pub records_fault: Option<String>,
    pub records_lost: u64,
    pub events: Vec<Entry>,
}

impl Status {
    pub fn take(gateway: &Gateway, now: Now, around: Surroundings) -> Self {
        let (config, time) = (&gateway.config, now.date.into());
        let (mut counters, mut timings) = gateway.bridge.measured();
        counters.records_lost = around.records_lost;
        for meters in &around.meters {
            timings.delay_to_mcptt.add(&meters.rx.delay);
            timings.delay_to_radio.add(&meters.tx.delay);
        }
        let mut status = Self {
            gateway: config.gateway.id.clone(),
            organisation: config.gateway.organisation.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            role: match gateway.is_standby() {
                true => Role::Standby,
                false => Role::Active,
            },
            health: Health::Ok,
            problems: Vec::new(),
            time,
            started: around.started.date.into(),
            uptime_s: (now.instant - around.started.instant).as_secs(),
            alerts: alerts(gateway, time),
            emergencies: emergencies(gateway, time),
            emergency_requests: requests(gateway, time),
            talkgroups: (config.groups())
                .map(|(id, _)| talkgroup(gateway, now.instant, id))
                .collect(),
            channels: (around.meters.iter().enumerate())
                .map(|(place, meters)| channel(gateway, now.instant, ChannelId(place), meters))
                .collect(),
            servers: (0..config.servers.len())
                .map(|place| server(gateway, ServerId(place)))
                .collect(),
            store: Storage {
                fault: around.store_fault,
            },
            records: Storage {
                fault: around.records_fault,
            },
            counters,
            timings,
            events: around.events,
        };
        status.problems = problems(&status);
        status.problems.extend(around.cluster_problem);
        if !status.problems.is_empty() {
            status.health = Health::Degraded;
        }
        status
    }
}

fn alerts(gateway: &Gateway, time: Timestamp) -> Vec<Alert> {
    let config = &gateway.config;
    let describe = |(scope, alert): (&Scope, &crate::bridge::Alert)| {
        let (state, reason) = match &alert.delivery {
            Delivery::Pending => (AlertState::Pending, None),
            Delivery::Unconfirmed => (AlertState::Unconfirmed, None),
            Delivery::Confirmed => (AlertState::Confirmed, None),
            Delivery::Refused(reason) => (AlertState::Refused, Some(reason.clone())),
        };
        Alert {
            scope: scope.named(config),
            user: Person::new(config, &alert.user),
            channel: alert.origin.as_ref().map(|(c, _)| config[*c].name.clone()),
            organisation: alert.organisation.clone(),
            position: alert.position,
            raised: Timestamp(alert.raised_ms),
            age_s: time.seconds_since(Timestamp(alert.raised_ms)),
            state,
            reason,
            cancelling: alert.cancel_by.is_some(),
            cancel_refusal: alert.cancel_refusal.clone(),
        }
    };
    let mut alerts: Vec<Alert> = gateway.board.alerts().map(describe).collect();
    alerts.sort_by_key(|alert| (alert.state, Reverse(alert.raised)));
    alerts
}

fn emergencies(gateway: &Gateway, time: Timestamp) -> Vec<Emergency> {
    let config = &gateway.config;
    let conditions = gateway.board.conditions();
    let declared = conditions.filter_map(|(scope, condition)| {
        let declared = condition.declared(Urgency::of(condition.priority())?)?;
        Some(Emergency {
            scope: scope.named(config),
            priority: condition.priority().into(),
            declared_by: declared.by.iter().map(|u| Person::new(config, u)).collect(),
            declared: Timestamp(declared.since_ms),
            age_s: time.seconds_since(Timestamp(declared.since_ms)),
        })
    });
    declared.collect()
}

fn requests(gateway: &Gateway, time: Timestamp) -> Vec<EmergencyRequest> {
    let pending = |scope: &Scope, petition: &Petition| EmergencyRequest {
        scope: scope.named(&gateway.config),
        user: Person::new(&gateway.config, &petition.user),
        priority: petition.urgency.priority().into(),
        cancel: !petition.declare,
        state: RequestState::Pending,
        reason: None,
        age_s: None,
    };
    let refused = gateway.board.refusals().rev().filter_map(|refusal| {
        let age_s = time.seconds_since(Timestamp(refusal.at_ms));
        (age_s < REFUSAL_SHOWN.as_secs()).then(|| EmergencyRequest {
            state: RequestState::Refused,
            reason: Some(refusal.reason.clone()),
            age_s: Some(age_s),
            ..pending(&refusal.scope, &refusal.petition)
        })
    });
    let asked = (gateway.board.conditions())
        .flat_map(|(scope, condition)| condition.petitions.iter().map(|p| pending(scope, p)));
    refused.chain(asked).collect()
}

fn talkgroup(gateway: &Gateway, now: Instant, id: GroupId) -> Talkgroup {
    let (config, scope) = (&gateway.config, Scope::from(id));
    let group = &config[id];
    let mut affiliation = Affiliation::default();
    for (_, state) in gateway.mcptt.affiliations(config, id) {
        match state {
            AffiliationState::Affiliated => affiliation.affiliated += 1,
            AffiliationState::Failed(reason) => {
                affiliation.failed += 1;
                affiliation.reason.get_or_insert(reason);
            }
            _ => affiliation.pending += 1,
        }
    }
    let mapping = |(channel, number): &(ChannelId, lmr_iwf_adapter::Talkgroup)| Mapping {
        channel: config[*channel].name.clone(),
        number: number.0,
    };
    Talkgroup {
        name: group.name.clone(),
        id: group.id.clone(),
        server: match group.home {
            Home::Gateway => None,
            Home::Server(server) => Some(config[server].name.clone()),
        },
        channels: group.radio.iter().map(mapping).collect(),
        priority: gateway.board.condition(&scope).priority().into(),
        talker: gateway.bridge.talking(&scope).map(|talking| Talker {
            user: talking.user.map(|user| Person::new(config, user)),
            channel: talking.channel.map(|channel| config[channel].name.clone()),
            duration_ms: (now - talking.since).as_millis() as u64,
        }),
        affiliation,
    }
}

fn channel(gateway: &Gateway, now: Instant, id: ChannelId, meters: &Meters) -> Channel {
    let (settings, state) = (&gateway.config[id], gateway.bridge.channel(id));
    let (link, reason) = link(state.link.as_ref());
    Channel {
        name: settings.name.clone(),
        kind: settings.kind.to_owned(),
        enabled: !state.disabled,
        link,
        reason,
        fault: state.fault.clone(),
        receiving: state.receiving.is_some(),
        transmitting: state.transmitting,
        rx_level_db: meters.rx.level_db(now),
        tx_level_db: meters.tx.level_db(now),
        private_call: state.private_call().cloned(),
    }
}

fn server(gateway: &Gateway, id: ServerId) -> Server {
    let (link, reason) = link(gateway.lines.server(id));
    Server {
        name: gateway.config[id].name.clone(),
        address: gateway.config[id].address.to_string(),
        link,
        reason,
    }
}

fn link(known: Option<&Result<(), String>>) -> (Link, Option<String>) {
    match known {
        None => (Link::Unknown, None),
        Some(Ok(())) => (Link::Up, None),
        Some(Err(reason)) => (Link::Down, Some(reason.clone())),
    }
}

fn problems(status: &Status) -> Vec<String> {
    let servers = status.servers.iter().filter_map(|server| {
        let reason = server.reason.as_ref()?;
        Some(format!("server {} is down: {reason}", server.name))
    });
    // A standby opens no radio.
    let channels = status
        .channels
        .iter()
        .filter(|_| status.role == Role::Active);
    let channels = channels.filter_map(|channel| {
        let state = match (channel.enabled, channel.link, &channel.reason) {
            (false, ..) => "is disabled".to_owned(),
            (true, _, Some(reason)) => format!("is down: {reason}"),
            (true, Link::Unknown, None) => "has not come up yet".to_owned(),
            (true, _, None) => return None,
        };
        Some(format!("channel {} {state}", channel.name))
    });
    // A server that is down explains its talkgroups.
    let is_down = |name| (status.servers.iter()).any(|s| s.name == name && s.link == Link::Down);
    let groups = status.talkgroups.iter().filter_map(|group| {
        let reason = group.affiliation.reason.as_ref()?;
        (!is_down(group.server.as_deref()?))
            .then(|| format!("talkgroup {} is not affiliated: {reason}", group.name))
    });
    let files = [("store", &status.store), ("records", &status.records)];
    let files = (files.into_iter())
        .filter_map(|(name, storage)| Some(format!("{name}: {}", storage.fault.as_ref()?)));
    servers.chain(channels).chain(groups).chain(files).collect()
}
