//! The conversation with etcd. A cluster's keys are under `/lmr-iwf/NAME/`:
//!
//! | Key | Value |
//! |---|---|
//! | `active` | The active gateway's SIP address. It goes with its lease |
//! | `format` | The version of the stored format |
//! | `sequence` | The number of the active gateway's last write |
//! | `records/KEY` | An [`Entry`] |
//! | `handed-in/TIME/KEY` | An [`Entry`] that a standby has left for the active gateway |

use std::sync::Arc;
use std::time::{Duration, Instant};

use etcd_client::{
    Certificate, Client, Compare, CompareOp, ConnectOptions, Error, GetOptions, Identity, KeyValue,
    PutOptions, TlsOptions, Txn, TxnOp, TxnOpResponse,
};
use tokio::sync::{OnceCell, mpsc, watch};
use tokio::time::{sleep, timeout};

use super::{Entries, Entry, HandedIn, Holder, Job, LeaseId, Report};
use crate::config::Cluster;
use crate::store::FORMAT_VERSION;

/// Between two renewals, and between two looks at whether the lease is free.
const INTERVAL: Duration = Duration::from_millis(250);
/// Short, because a question that was put during an election may never be answered.
const LOOK_WAIT: Duration = Duration::from_secs(1);
/// For anything that etcd has to write to its disk, or to check a password for.
const WAIT: Duration = Duration::from_secs(4);
const PAGE_RECORDS: i64 = 1000;
const PAGE_BYTES: usize = 64 << 20;
const HANDED_IN_AT_ONCE: i64 = 1000;

struct Etcd {
    config: Cluster,
    /// A client for each member. One that balanced over them all would keep trying a dead one.
    clients: Vec<OnceCell<Client>>,
    /// The client of the member that was last the quickest to answer.
    quickest: watch::Sender<Option<Client>>,
}

/// The cluster's keys at one moment.
struct View {
    client: Client,
    renewed: bool,
    active: Option<KeyValue>,
    format: Option<KeyValue>,
    handed_in: Vec<KeyValue>,
}

/// Runs until the other ends of the channels are dropped, and then gives up the lease.
pub async fn run(
    config: Cluster,
    us: String,
    mut jobs: mpsc::Receiver<Job>,
    reports: mpsc::Sender<Report>,
) {
    let etcd = Arc::new(Etcd {
        clients: config.etcd.iter().map(|_| OnceCell::new()).collect(),
        quickest: watch::Sender::new(None),
        config,
    });
    let mut lease = None;
    let compete = async {
        loop {
            let report = etcd.compete(&mut lease, &us).await;
            let _ = reports.send(report.unwrap_or_else(Report::NoAnswer)).await;
            sleep(INTERVAL).await;
        }
    };
    let work = async {
        let mut sequence = 0;
        while let Some(job) = jobs.recv().await {
            sequence += 1;
            let outcome = etcd.work(job, sequence).await;
            let _ = reports.send(Report::Done(outcome)).await;
        }
    };
    tokio::select! {
        () = reports.closed() => {}
        () = compete => {}
        () = work => {}
    }
    if let (Some(lease), Ok(mut client)) = (lease, etcd.client()) {
        let _ = client.lease_revoke(lease).await;
    }
}

impl Etcd {
    fn key(&self, name: &str) -> String {
        format!("/lmr-iwf/{}/{name}", self.config.name)
    }

    fn client(&self) -> Result<Client, String> {
        let client = self.quickest.borrow().clone();
        client.ok_or_else(|| "no member has answered yet".to_owned())
    }

    /// Renews our lease, and makes it the cluster's if the cluster has none.
    async fn compete(
        self: &Arc<Self>,
        lease: &mut Option<LeaseId>,
        us: &str,
    ) -> Result<Report, String> {
        let asked = Instant::now();
        let view = self.ask_all(*lease).await?;
        self.quickest.send_replace(Some(view.client.clone()));
        let is_readable = |format: &String| format.parse().is_ok_and(|f: u32| f <= FORMAT_VERSION);
        let format = view.format.as_ref().map(|format| text(format.value()));
        let holder = match (format.filter(|f| !is_readable(f)), &view.active) {
            (Some(format), _) => Holder::Newer(format),
            (None, None) => Holder::Us(self.take(&view, lease, us).await?),
            (None, Some(active)) if Some(active.lease()) != *lease => {
                Holder::Other(text(active.value()))
            }
            (None, Some(active)) if view.renewed => Holder::Us(active.lease()),
            (None, Some(_)) => return Err("the lease is running out".to_owned()),
        };
        lease.take_if(|_| !matches!(holder, Holder::Us(_)));
        let prefix = self.key("handed-in/");
        let handed_in = view.handed_in.iter().filter_map(|pair| {
            let (receipt, entry) = read(pair, &prefix)?;
            Some(HandedIn {
                key: receipt.split_once('/')?.1.to_owned(),
                receipt,
                entry,
            })
        });
        Ok(Report::Lease {
            asked,
            holder,
            handed_in: handed_in.collect(),
        })
    }

    /// Asks every member at once, so that a dead one costs no time.
    async fn ask_all(self: &Arc<Self>, lease: Option<LeaseId>) -> Result<View, String> {
        let (answer, mut answers) = mpsc::channel(self.clients.len());
        for member in 0..self.clients.len() {
            let (etcd, answer) = (self.clone(), answer.clone());
            // It may outlive this round, so that a slow login is ready for a later one.
            tokio::spawn(async move {
                let view = bounded(etcd.look(member, lease)).await;
                let url = &etcd.config.etcd[member];
                let _ = answer.try_send(view.map_err(|why| format!("{url}: {why}")));
            });
        }
        drop(answer);
        let mut failure = "no member answers".to_owned();
        let first = timeout(LOOK_WAIT, async {
            loop {
                match answers.recv().await? {
                    Ok(view) => return Some(view),
                    Err(why) => failure = why,
                }
            }
        });
        first.await.ok().flatten().ok_or(failure)
    }

    async fn look(&self, member: usize, lease: Option<LeaseId>) -> Result<View, Error> {
        let connect = || Client::connect([&self.config.etcd[member]], Some(self.options()));
        let mut client = self.clients[member].get_or_try_init(connect).await?.clone();
        let renewed = match lease {
            None => false,
            Some(lease) => match client.lease_keep_alive(lease).await {
                Ok(_) => true,
                Err(Error::LeaseKeepAliveError(_)) => false,
                Err(error) => return Err(error),
            },
        };
        // A leader that has been cut off still renews leases, but a read needs a majority.
        let some = GetOptions::new()
            .with_prefix()
            .with_limit(HANDED_IN_AT_ONCE);
        let mut reads = vec![
            TxnOp::get(self.key("active"), None),
            TxnOp::get(self.key("format"), None),
        ];
        reads.extend(renewed.then(|| TxnOp::get(self.key("handed-in/"), Some(some))));
        let mut keys = client.kv_client().max_decoding_message_size(PAGE_BYTES);
        let answers = keys.txn(Txn::new().and_then(reads)).await?.op_responses();
        let mut found = answers.into_iter().map(|answer| match answer {
            TxnOpResponse::Get(mut answer) => answer.take_kvs(),
            _ => Vec::new(),
        });
        let mut next = || found.next().unwrap_or_default();
        Ok(View {
            client,
            renewed,
            active: next().pop(),
            format: next().pop(),
            handed_in: next(),
        })
    }

    /// `lease` is set first, so that a claim whose answer is lost is found to be ours next time.
    async fn take(
        &self,
        view: &View,
        lease: &mut Option<LeaseId>,
        us: &str,
    ) -> Result<LeaseId, String> {
        let mut client = view.client.clone();
        let granted = bounded(client.lease_grant(self.config.lease.as_secs() as i64, None)).await?;
        let id = *lease.insert(granted.id());
        let format = view.format.as_ref().map_or(0, KeyValue::mod_revision);
        let leased = PutOptions::new().with_lease(id);
        let claim = Txn::new()
            .when([
                Compare::create_revision(self.key("active"), CompareOp::Equal, 0),
                Compare::mod_revision(self.key("format"), CompareOp::Equal, format),
            ])
            .and_then([
                TxnOp::put(self.key("active"), us, Some(leased)),
                TxnOp::put(self.key("format"), FORMAT_VERSION.to_string(), None),
                TxnOp::put(self.key("sequence"), "0", None),
            ]);
        let won = bounded(client.txn(claim)).await?.succeeded();
        won.then_some(id)
            .ok_or_else(|| "another gateway was quicker".to_owned())
    }

    async fn work(&self, job: Job, sequence: u64) -> Result<Entries, String> {
        let put = |key: String, entry: &Entry| {
            TxnOp::put(key, serde_json::to_vec(entry).unwrap_or_default(), None)
        };
        let transaction = match job {
            Job::Load => return self.load().await,
            Job::HandIn(entries) => {
                let puts = entries.iter().map(|(key, entry)| {
                    let key = self.key(&format!("handed-in/{}/{key}", entry.changed_ms));
                    put(key, entry)
                });
                Txn::new().and_then(Vec::from_iter(puts))
            }
            Job::Write {
                lease,
                records,
                receipts,
            } => {
                // A write that was given up on must not land after a later one.
                let sequence = format!("{sequence:020}");
                let fence = [
                    Compare::lease(self.key("active"), CompareOp::Equal, lease),
                    Compare::value(self.key("sequence"), CompareOp::Less, sequence.as_str()),
                ];
                let mut writes = vec![TxnOp::put(self.key("sequence"), sequence, None)];
                for (key, entry) in records {
                    let key = self.key(&format!("records/{key}"));
                    writes.push(match entry {
                        Some(entry) => put(key, &entry),
                        None => TxnOp::delete(key, None),
                    });
                }
                let dealt_with = receipts.iter().map(|r| self.key(&format!("handed-in/{r}")));
                writes.extend(dealt_with.map(|key| TxnOp::delete(key, None)));
                Txn::new().when(fence).and_then(writes)
            }
        };
        let done = bounded(self.client()?.txn(transaction)).await?.succeeded();
        done.then(Entries::new)
            .ok_or_else(|| "the lease is no longer ours".to_owned())
    }

    async fn load(&self) -> Result<Entries, String> {
        let mut keys = (self.client()?.kv_client()).max_decoding_message_size(PAGE_BYTES);
        // '0' follows '/'.
        let (prefix, end) = (self.key("records/"), self.key("records0"));
        let (mut entries, mut from) = (Entries::new(), prefix.clone().into_bytes());
        loop {
            let rest = GetOptions::new().with_range(end.as_str());
            let page = bounded(keys.get(from, Some(rest.with_limit(PAGE_RECORDS)))).await?;
            entries.extend(page.kvs().iter().filter_map(|pair| read(pair, &prefix)));
            match page.kvs().last().filter(|_| page.more()) {
                Some(last) => from = [last.key(), &[0]].concat(),
                None => return Ok(entries),
            }
        }
    }

    fn options(&self) -> ConnectOptions {
        let mut options = ConnectOptions::new()
            .with_connect_timeout(LOOK_WAIT)
            // Finds a connection that has died. etcd hangs up on pings less than 5 s apart.
            .with_keep_alive(Duration::from_secs(6), WAIT)
            .with_auto_token_refresh(true);
        if let Some((user, password)) = &self.config.login {
            options = options.with_user(user, password.expose());
        }
        let Some(authorities) = &self.config.authorities else {
            return options;
        };
        let tls = TlsOptions::new().ca_certificate(Certificate::from_pem(authorities));
        options.with_tls(match &self.config.identity {
            Some((chain, key)) => tls.identity(Identity::from_pem(chain, key)),
            None => tls,
        })
    }
}

async fn bounded<T>(request: impl Future<Output = Result<T, Error>>) -> Result<T, String> {
    match timeout(WAIT, request).await {
        Ok(outcome) => outcome.map_err(|error| cause(&error)),
        Err(_) => Err("no answer".to_owned()),
    }
}

/// The innermost cause, such as a refused connection or an unknown certificate authority.
fn cause(error: &Error) -> String {
    use std::error::Error as _;
    let (outer, said) = match error {
        Error::GRpcStatus(status) => (status.source(), status.message().to_owned()),
        Error::TransportError(error) => (error.source(), error.to_string()),
        other => (None, other.to_string()),
    };
    let innermost = std::iter::successors(outer, |&error| error.source()).last();
    innermost.map_or(said, ToString::to_string)
}

/// One that cannot be read is logged and left where it is.
fn read(pair: &KeyValue, prefix: &str) -> Option<(String, Entry)> {
    let key = pair.key_str().ok()?.strip_prefix(prefix)?;
    let entry = serde_json::from_slice(pair.value())
        .inspect_err(|error| tracing::warn!("etcd: cannot read {key:?}: {error}"));
    Some((key.to_owned(), entry.ok()?))
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
