//! What etcd itself does with a gateway's reads and writes.

use lmr_iwf::cluster::{Entries, Entry, Holder, Job, LeaseId, Link, Report};
use lmr_iwf::config::Config;
use serde_json::json;

use super::etcd::Etcd;
use crate::support::within;

async fn holder(etcd: &Etcd) -> (Link, LeaseId) {
    let toml = etcd.toml() + "cluster.lease_s = 60\ngateway.id = 'sip:gateway@iwf.example.org'";
    let config = Config::from_toml(&toml, "", &[]).expect("a valid configuration");
    let mut link = Link::start(&config.cluster.expect("a cluster"), "us".into());
    loop {
        let report = link.reports.recv().await;
        if let Some(Report::Lease {
            holder: Holder::Us(lease),
            ..
        }) = report
        {
            return (link, lease);
        }
    }
}

async fn work(link: &mut Link, job: Job) -> Result<Entries, String> {
    link.jobs.send(job).await.expect("a running link");
    loop {
        if let Some(Report::Done(outcome)) = link.reports.recv().await {
            return outcome;
        }
    }
}

/// A hundred records.
fn write(lease: LeaseId, batch: usize) -> Job {
    let entry = json!({ "created_ms": 1, "changed_ms": 2, "record": "{}" });
    let entry: Entry = serde_json::from_value(entry).expect("the stored format");
    let record = |n| (format!("radio/{batch}-{n}"), Some(entry.clone()));
    Job::Write {
        lease,
        records: (0..100).map(record).collect(),
        receipts: Vec::new(),
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn only_the_present_lease_can_write_and_every_page_is_loaded() {
    let etcd = Etcd::start().await;
    let (first, old) = within(holder(&etcd)).await;
    first.release().await;
    let (mut link, lease) = within(holder(&etcd)).await;
    let refused = within(work(&mut link, write(old, 99))).await;
    assert_eq!(refused, Err("the lease is no longer ours".into()));
    for batch in 0..25 {
        within(work(&mut link, write(lease, batch))).await.unwrap();
    }
    let loaded = within(work(&mut link, Job::Load)).await;
    assert_eq!(loaded.unwrap().len(), 2500);
}
