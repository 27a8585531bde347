//! The snapshot as OpenMetrics, for Prometheus.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::events::Level;
use crate::status::{AlertState, Channel, Health, Histogram, Link, RequestState, Role, Status};

pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub fn write(status: Arc<Status>) -> String {
    let mut registry = Registry::with_prefix("lmr_iwf");
    registry.register_collector(Box::new(Metrics(status)));
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = text::encode(&mut text, &registry);
    text
}

#[derive(Debug)]
struct Metrics(Arc<Status>);

impl Collector for Metrics {
    #[rustfmt::skip]
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let (status, mut out) = (&*self.0, Families(encoder));
        let flag = |set: bool| f64::from(u8::from(set));

        out.gauges("version", "Always 1", "version", [(status.version.as_str(), 1.0)])?;
        out.gauge("start_time_seconds", "When it started", status.started.0 as f64 / 1000.0)?;
        out.gauge("active", "Whether its role is active", flag(status.role == Role::Active))?;
        out.gauge("healthy", "Whether it has no problem", flag(status.health == Health::Ok))?;
        let files = [("store", &status.store), ("records", &status.records)];
        let files = files.map(|(name, file)| (name, flag(file.fault.is_some())));
        out.gauges("storage_fault", "Whether it is damaged or unwritable", "storage", files)?;

        let count = |state| status.alerts.iter().filter(|a| a.state == state).count() as f64;
        let alerts = AlertState::ALL.map(|state| (state.word(), count(state)));
        out.gauges("alerts", "Outstanding alerts", "state", alerts)?;
        let count = |level| status.emergencies.iter().filter(|e| e.priority == level).count() as f64;
        let levels = [("emergency", Level::Emergency), ("imminent-peril", Level::ImminentPeril)];
        let levels = levels.map(|(word, level)| (word, count(level)));
        out.gauges("emergencies", "Emergencies in progress", "priority", levels)?;
        let requests = || status.emergency_requests.iter();
        let states = [("pending", RequestState::Pending), ("refused", RequestState::Refused)];
        let states = states.map(|(word, s)| (word, requests().filter(|r| r.state == s).count() as f64));
        out.gauges("emergency_requests", "Requests that are not granted", "state", states)?;

        let up = status.servers.iter().map(|s| (s.name.as_str(), flag(s.link == Link::Up)));
        out.gauges("server_up", "Whether it answers", "server", up)?;
        let channels = |is: fn(&Channel) -> bool| {
            status.channels.iter().map(move |c| (c.name.as_str(), flag(is(c))))
        };
        out.gauges("channel_up", "Whether its link is up", "channel", channels(|c| c.link == Link::Up))?;
        out.gauges("channel_enabled", "Whether it is enabled", "channel", channels(|c| c.enabled))?;
        out.gauges("channel_receiving", "Whether a radio talks", "channel", channels(|c| c.receiving))?;
        out.gauges("channel_transmitting", "Whether it is keyed", "channel", channels(|c| c.transmitting))?;
        let groups = || status.talkgroups.iter();
        let talking = groups().map(|g| (g.name.as_str(), flag(g.talker.is_some())));
        out.gauges("talkgroup_talking", "Whether someone talks", "talkgroup", talking)?;
        let affiliated = groups().map(|g| (g.name.as_str(), g.affiliation.affiliated as f64));
        out.gauges("talkgroup_affiliations", "Affiliations in force", "talkgroup", affiliated)?;

        let counters = &status.counters;
        out.counter("overs_from_radios", "Radios' overs carried", counters.overs_from_radios)?;
        out.counter("overs_from_mcptt", "MCPTT users' overs carried", counters.overs_from_mcptt)?;
        out.counter("overs_refused", "Radios' overs refused or cut off", counters.overs_refused)?;
        out.counter("alerts_raised", "Alerts raised", counters.alerts_raised)?;
        out.counter("records_lost", "Records that could not be kept", counters.records_lost)?;

        let timings = &status.timings;
        out.histograms("access_time_seconds", "From a radio's key-up to the floor", &[(None, &timings.access)])?;
        let delays = [(Some("mcptt"), &timings.delay_to_mcptt), (Some("radio"), &timings.delay_to_radio)];
        out.histograms("bridge_delay_seconds", "How long a frame of speech is kept", &delays)?;
        let delivery = [(None, &timings.alert_delivery)];
        out.histograms("alert_delivery_seconds", "From a radio's alert to its confirmation", &delivery)
    }
}

struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    fn gauge(&mut self, name: &str, help: &str, value: f64) -> fmt::Result {
        let mut family = (self.0).encode_descriptor(name, help, None, MetricType::Gauge)?;
        family.encode_gauge(&value)
    }

    fn gauges<'v>(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (&'v str, f64)>,
    ) -> fmt::Result {
        let mut family = (self.0).encode_descriptor(name, help, None, MetricType::Gauge)?;
        (values.into_iter())
            .try_for_each(|(of, value)| family.encode_family(&[(label, of)])?.encode_gauge(&value))
    }

    fn counter(&mut self, name: &str, help: &str, value: u64) -> fmt::Result {
        let mut family = (self.0).encode_descriptor(name, help, None, MetricType::Counter)?;
        family.encode_counter::<NoLabelSet, _, u64>(&value, None)
    }

    /// Each may have a label that says where the speech is going.
    fn histograms(
        &mut self,
        name: &str,
        help: &str,
        histograms: &[(Option<&str>, &Histogram)],
    ) -> fmt::Result {
        let mut family = (self.0).encode_descriptor(name, help, None, MetricType::Histogram)?;
        for (to, histogram) in histograms {
            let Histogram {
                sum_s,
                count,
                buckets,
            } = histogram;
            let mut buckets: Vec<_> = buckets.iter().map(|b| (b.up_to_s, b.count)).collect();
            let bounded: u64 = buckets.iter().map(|(_, count)| count).sum();
            buckets.push((f64::INFINITY, count - bounded));
            match to {
                Some(to) => (family.encode_family(&[("to", *to)])?)
                    .encode_histogram::<NoLabelSet>(*sum_s, *count, &buckets, None)?,
                None => family.encode_histogram::<NoLabelSet>(*sum_s, *count, &buckets, None)?,
            }
        }
        Ok(())
    }
}
