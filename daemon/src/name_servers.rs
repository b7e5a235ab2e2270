//! The config's `dns`, for a daemon that runs as root. The service may not change the resolver, so
//! its unit runs `fairmacctl dns` outside the sandbox.

use fairmac_files::config::DaemonConfig;
use fairmac_linux::resolver::set_name_servers;
use nix::unistd::geteuid;
use tracing::warn;

/// Dropping this takes the name servers back.
pub struct NameServers {
    tap: String,
}

impl NameServers {
    pub fn announce(config: &DaemonConfig) -> Option<Self> {
        if config.name_servers.is_empty() || !geteuid().is_root() {
            return None;
        }
        let outcome = set_name_servers(&config.tap, &config.name_servers);
        outcome
            .inspect_err(|error| warn!("{error}"))
            .ok()
            .map(|()| Self { tap: config.tap.clone() })
    }
}

impl Drop for NameServers {
    fn drop(&mut self) {
        if let Err(error) = set_name_servers(&self.tap, &[]) {
            warn!("{error}");
        }
    }
}
