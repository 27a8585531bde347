//! A real etcd on loopback.

use std::fs::File;
use std::net::SocketAddr;
use std::process::{Child, Command};
use std::time::Duration;

use etcd_client::{Client, ConnectOptions, GetOptions, Permission, TlsOptions};
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use crate::support::certificates::{Authority, Issued};
use crate::support::{own_address, signal, within};

pub const PASSWORD: &str = "battery-staple";

struct Member {
    url: String,
    command: Command,
    child: Option<Child>,
}

/// Its members are killed when it is dropped.
pub struct Etcd {
    members: Vec<Member>,
    options: ConnectOptions,
    _folder: TempDir,
}

impl Etcd {
    /// Three members, with etcd's default timing.
    pub async fn start() -> Self {
        let mut etcd = Self::prepare(3, "http");
        etcd.boot().await;
        etcd
    }

    /// One member that wants a certificate from this authority, and gives the user `gateway` the
    /// keys of the cluster `site`.
    pub async fn secured(authority: &Authority, client: &Issued) -> Self {
        let mut etcd = Self::prepare(1, "https");
        let own = authority.issue(&own_address().ip().to_string());
        let command = &mut etcd.members[0].command;
        command.arg("--cert-file").arg(own.certificate);
        command.arg("--key-file").arg(own.key);
        command.arg("--trusted-ca-file").arg(authority.file());
        command.args(["--client-cert-auth", "--bcrypt-cost", "4"]);
        let read = |file: &_| std::fs::read::<&std::path::PathBuf>(file).expect("a PEM file");
        let identity =
            etcd_client::Identity::from_pem(read(&client.certificate), read(&client.key));
        let trusted = etcd_client::Certificate::from_pem(read(&authority.file()));
        let tls = TlsOptions::new().ca_certificate(trusted).identity(identity);
        etcd.options = ConnectOptions::new().with_tls(tls);
        etcd.boot().await;

        let mut client = etcd.client(0).await;
        let set_up = async {
            for name in ["root", "gateway"] {
                client.user_add(name, PASSWORD, None).await?;
                client.role_add(name).await?;
                client.user_grant_role(name, name).await?;
            }
            let keys = Permission::read_write("/lmr-iwf/site/").with_prefix();
            client.role_grant_permission("gateway", keys).await?;
            client.auth_enable().await
        };
        within(set_up).await.expect("users and roles");
        etcd
    }

    fn prepare(count: usize, scheme: &str) -> Self {
        // In memory, because etcd holds elections when a busy disk keeps it waiting.
        let folder = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new());
        let folder = folder.expect("a temporary folder");
        let addresses: Vec<_> = (0..count).map(|_| (own_address(), own_address())).collect();
        let peers = addresses.iter().enumerate();
        let peers: Vec<_> = peers.map(|(n, a)| format!("{n}=http://{}", a.1)).collect();
        let member = |(n, (client, peer)): (usize, &(SocketAddr, SocketAddr))| {
            let (url, peer) = (format!("{scheme}://{client}"), format!("http://{peer}"));
            let log = File::create(folder.path().join(format!("{n}.log")));
            let mut command = Command::new("etcd");
            command
                .env_clear()
                .env("PATH", std::env::var_os("PATH").unwrap_or_default())
                .current_dir(folder.path())
                .stderr(log.expect("a writable folder"))
                .args(["--name", &n.to_string()])
                .args(["--initial-cluster", &peers.join(",")])
                .args(["--listen-client-urls", &url])
                .args(["--advertise-client-urls", &url])
                .args(["--listen-peer-urls", &peer])
                .args(["--initial-advertise-peer-urls", &peer]);
            Member {
                url,
                command,
                child: None,
            }
        };
        Self {
            members: addresses.iter().enumerate().map(member).collect(),
            options: ConnectOptions::new(),
            _folder: folder,
        }
    }

    /// The keys that put a gateway in the cluster `site`.
    pub fn toml(&self) -> String {
        let urls: Vec<_> = self.members.iter().map(|member| &member.url).collect();
        format!("cluster.name = 'site'\ncluster.etcd = {urls:?}\n")
    }

    /// Starts the members that are not running, and waits until each can be read from.
    pub async fn boot(&mut self) {
        for member in self.members.iter_mut().filter(|m| m.child.is_none()) {
            member.child = Some(member.command.spawn().expect("etcd-server is installed"));
        }
        for member in 0..self.members.len() {
            self.until(member, async |client| client.get("any", None).await.ok())
                .await;
        }
    }

    pub fn kill(&mut self, member: usize) {
        if let Some(mut child) = self.members[member].child.take() {
            let _ = (child.kill(), child.wait());
        }
    }

    pub fn kill_all(&mut self) {
        (0..self.members.len()).for_each(|member| self.kill(member));
    }

    pub fn signal(&self, name: &str) {
        let children = self.members.iter().flat_map(|member| &member.child);
        children.for_each(|child| signal(child, name));
    }

    pub async fn leader(&self) -> usize {
        within(async {
            for member in (0..self.members.len()).cycle() {
                let status = self.until(member, async |c| c.status().await.ok()).await;
                if (status.header()).is_some_and(|header| header.member_id() == status.leader()) {
                    return member;
                }
            }
            unreachable!("there are members")
        })
        .await
    }

    /// Waits until a running member holds an alert.
    pub async fn has_alert(&self) {
        let member = self.members.iter().position(|m| m.child.is_some());
        self.until(member.expect("a running member"), async |client| {
            let all = Some(GetOptions::new().with_prefix());
            let found = client.get("/lmr-iwf/site/records/alert/", all).await.ok()?;
            (found.count() > 0).then_some(())
        })
        .await;
    }

    pub async fn put(&self, key: &str, value: &str) {
        self.until(0, async |client| client.put(key, value, None).await.ok())
            .await;
    }

    async fn client(&self, member: usize) -> Client {
        let client = Client::connect([&self.members[member].url], Some(self.options.clone()));
        client.await.expect("a well-formed URL")
    }

    async fn until<T>(&self, member: usize, ask: impl AsyncFn(&mut Client) -> Option<T>) -> T {
        let mut client = self.client(member).await;
        within(async {
            loop {
                if let Ok(Some(answer)) = timeout(Duration::from_secs(3), ask(&mut client)).await {
                    return answer;
                }
                sleep(Duration::from_millis(50)).await;
            }
        })
        .await
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        self.kill_all();
    }
}
