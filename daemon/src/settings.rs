//! Changes to a running daemon: `set` on the control socket, and a reload of the config.

use fairmac_control::{Request, Response, Settings, Snapshot};
use fairmac_files::config::DaemonConfig;
use fairmac_files::text::printable;
use fairmac_linux::Channel;
use fairmac_protocol::{Config, Instant, Role};
use tracing::{debug, error, info, warn};

use crate::daemon::{self, Daemon};
use crate::{clock, systemd};

impl Daemon {
    pub fn answer(&mut self, now: Instant, request: Request) -> Response {
        debug!(?request, "answering");
        match request {
            Request::Status | Request::Details => {}
            Request::RateTest => self.node.start_rate_test(now),
            Request::ReloadStations => {
                if let Err(refusal) = self.reload_stations(now) {
                    return Response::Error(refusal);
                }
            }
            Request::Move { frequency_mhz } => {
                if let Err(refusal) = self.move_network(now, frequency_mhz) {
                    return Response::Error(refusal);
                }
            }
            Request::Control(ref change) => {
                if let Err(refusal) = self.control(change) {
                    return Response::Error(refusal);
                }
            }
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

    fn move_network(&mut self, now: Instant, frequency_mhz: u16) -> Result<(), String> {
        if self.config.node.role == Role::Station {
            return Err("this is a station; move the network at its access point".into());
        }
        let channel = Channel { frequency_mhz: frequency_mhz.into() };
        if !channel.is_fit() {
            return Err(format!(
                "no network can run on {channel}; `fairmacctl survey` lists the others"
            ));
        }
        self.radio.check_channel(channel)?;
        self.memory.check_writable()?;
        self.memory.set_channel(Some(channel));
        self.node.announce_move(now, frequency_mhz);
        Ok(())
    }

    fn reload_stations(&mut self, now: Instant) -> Result<(), String> {
        if self.config.node.role == Role::Station {
            return Err("this is a station; invite and revoke at the access point".into());
        }
        let mut new = self.config.clone();
        new.load_credentials().map_err(|error| match self.config.node.credential {
            // A service is handed its secrets only when it starts.
            None => format!("the daemon cannot read its new credential ({error})"),
            Some(_) => error.to_string(),
        })?;
        if new.node.credential.is_none() || needs_new_node(&self.config.node, &new.node) {
            return Err("the daemon's credential file is gone or has changed".into());
        }
        self.config = new;
        self.apply_invitations(now);
        info!("invited stations: {}", self.config.stations.members().count());
        Ok(())
    }

    fn apply_invitations(&mut self, now: Instant) {
        if let Some(credential) = &self.config.node.credential {
            self.node.adopt_credential(credential.clone());
        }
        self.node.set_invited(now, self.config.node.invited.clone());
        self.node.set_tickets(self.config.node.tickets.clone());
        self.node.set_switch_rules(self.config.node.switch.clone());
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
        new.load_credentials()?;
        new.node.mac = self.config.node.mac;
        new.node.controls = self.memory.controls();
        let renewed = needs_new_node(&self.config.node, &new.node);
        let renewed = renewed.then(|| daemon::new_node(&new)).transpose()?;

        for key in keys_that_need_a_restart(&self.config, &new) {
            warn!("the change to `{key}` takes effect at the next start");
        }
        let DaemonConfig {
            node,
            ceiling,
            key_file,
            credential_file,
            needs_credential,
            stations,
            routers,
            addresses,
            gateways,
            log_level,
            ..
        } = new;
        let old = self.config.clone();
        self.config = DaemonConfig {
            node,
            ceiling,
            key_file,
            credential_file,
            needs_credential,
            stations,
            routers,
            addresses,
            gateways,
            log_level,
            ..old
        };
        self.tap.reconfigure(&self.config);
        self.log.set_level(log_level);
        match renewed {
            Some((node, filter)) => {
                self.renew(node, filter)?;
                self.radio.set_ceiling(ceiling, &mut self.node);
                self.announce();
            }
            None => {
                self.radio.set_ceiling(ceiling, &mut self.node);
                self.apply_invitations(clock::now());
                self.node.set_scheme(self.config.node.scheme, self.config.node.target_rate);
                self.config.doubts().iter().for_each(|doubt| warn!("{doubt}"));
            }
        }
        Ok(())
    }
}

/// Whether the change is one that peers learn of only by joining again.
fn needs_new_node(old: &Config, new: &Config) -> bool {
    let fixed = |c: &Config| (c.role, c.window, c.pacing, c.repair, c.relay_limit);
    let ceiling = |c: &Config| (c.rates, c.width, c.max_frame);
    let is_first_credential = old.role == Role::Ap && old.credential.is_none();
    fixed(old) != fixed(new)
        || ceiling(old) != ceiling(new)
        || old.invited_only != new.invited_only
        || old.credential != new.credential && !is_first_credential
        || (&old.name, &old.network, &old.key) != (&new.name, &new.network, &new.key)
}

fn keys_that_need_a_restart(old: &DaemonConfig, new: &DaemonConfig) -> Vec<&'static str> {
    let changes = [
        ("interface`, `channel`, `country` or `tx_power", old.radio != new.radio),
        ("search", old.search != new.search),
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
