//! Changes to a running daemon: `set` on the control socket, and a reload of the config.

use fairmac_control::{Request, Response, Settings, Snapshot};
use fairmac_files::config::DaemonConfig;
use fairmac_files::text::printable;
use fairmac_protocol::{Config, Instant, Role};
use tracing::{debug, error, info, warn};

use crate::daemon::{self, Daemon};
use crate::systemd;

impl Daemon {
    pub fn answer(&mut self, now: Instant, request: Request) -> Response {
        debug!(?request, "answering");
        match request {
            Request::Status | Request::Details => {}
            Request::RateTest => self.node.start_rate_test(now),
            Request::Set(settings) => {
                if let Err(refusal) = self.set(settings) {
                    return Response::Error(refusal);
                }
            }
        }
        let details = (request == Request::Details).then(|| self.node.details(now));
        Response::Status(Box::new(Snapshot { details, ..self.snapshot(now) }))
    }

    /// Applies all of `settings` or none.
    fn set(&mut self, settings: Settings) -> Result<(), String> {
        let node = &mut self.config.node;
        if settings.scheme.is_some() || settings.target_rate.is_some() {
            if node.role == Role::Station {
                return Err("this is a station; set the scheme and the target rate at the access \
                            point, whose choice holds for the network"
                    .into());
            }
            if let Some(target_rate) = settings.target_rate {
                node.target_rate = target_rate.among(node.rates)?;
            }
            node.scheme = settings.scheme.unwrap_or(node.scheme);
            self.node.set_scheme(node.scheme, node.target_rate);
            let target_rate = node.target_rate.map_or("auto".into(), |rate| rate.to_string());
            info!("the scheme is now {}, with target rate {target_rate}", node.scheme);
        }
        if let Some(level) = settings.log_level {
            self.config.log_level = level;
            self.log.set_level(level);
        }
        Ok(())
    }

    pub fn reload(&mut self) {
        systemd::reloading();
        let path = printable(&self.config.path.to_string_lossy()).into_owned();
        match self.try_reload() {
            Ok(()) => info!("reloaded {path}"),
            Err(cause) => error!("keeping the old config: {cause:#}"),
        }
        systemd::ready();
    }

    fn try_reload(&mut self) -> anyhow::Result<()> {
        let mut new = DaemonConfig::load(&self.config.path)?;
        new.node.key = new.read_key()?;
        new.node.mac = self.config.node.mac;
        let renewed = needs_new_node(&self.config.node, &new.node);
        let renewed = renewed.then(|| daemon::new_node(&new)).transpose()?;

        for key in keys_that_need_a_restart(&self.config, &new) {
            warn!("the change to `{key}` takes effect at the next start");
        }
        let DaemonConfig { node, key_file, addresses, gateways, log_level, .. } = new;
        let old = self.config.clone();
        self.config = DaemonConfig { node, key_file, addresses, gateways, log_level, ..old };
        self.tap.reconfigure(&self.config);
        self.log.set_level(log_level);
        match renewed {
            Some((node, filter)) => {
                self.leave();
                self.radio.set_filter(filter)?;
                self.node = node;
                self.announce();
            }
            None => {
                self.node.set_scheme(self.config.node.scheme, self.config.node.target_rate);
                self.config.doubts().iter().for_each(|doubt| warn!("{doubt}"));
            }
        }
        Ok(())
    }
}

/// Whether the change is one that peers learn of only by joining again.
fn needs_new_node(old: &Config, new: &Config) -> bool {
    let fixed =
        |c: &Config| (c.role, c.window, c.rates, c.max_frame, c.pacing, c.repair, c.relay_limit);
    fixed(old) != fixed(new)
        || (&old.name, &old.network, &old.key) != (&new.name, &new.network, &new.key)
}

fn keys_that_need_a_restart(old: &DaemonConfig, new: &DaemonConfig) -> Vec<&'static str> {
    let changes = [
        ("interface`, `channel`, `country` or `tx_power", old.radio != new.radio),
        ("mac", old.mac != new.mac),
        ("dns", old.name_servers != new.name_servers),
        ("tap", old.tap != new.tap),
        ("control_socket", old.control_socket != new.control_socket),
        ("control_group", old.control_group != new.control_group),
        ("metrics", old.metrics != new.metrics),
        ("pcap_out", old.pcap_out != new.pcap_out),
    ];
    changes.into_iter().filter(|&(_, changed)| changed).map(|(key, _)| key).collect()
}
