//! `init` and `join`: a node's config and secrets, written without an editor.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use clap::Args;
use fairmac_files::config::DaemonConfig;
use fairmac_files::credential::Stored;
use fairmac_files::durable::Readers;
use fairmac_files::invitation::{Invitation, Unreadable};
use fairmac_files::state::State;
use fairmac_files::stations::{self, Stations};
use fairmac_files::text::printable;
use fairmac_files::{key, yaml};
use fairmac_linux::{Channel, Country, exit};
use fairmac_protocol::{Credential, NetworkKey, PrivateKey, Role};
use zeroize::Zeroizing;

use super::directory::{Directory, new_access_point, random, unix_time_s};
use super::install::{self, Installation, file_lines};
use crate::failure::Failure;
use crate::{headroom, table};

const AP_ADDRESS: &str = "10.77.0.1/16";
/// Room for a whole mail around the invitation.
const MAX_INPUT_LEN: usize = 64 * 1024;

#[derive(Args)]
pub struct InitArgs {
    /// The Wi-Fi adapter
    #[arg(long, value_name = "IF")]
    interface: String,
    /// A channel number, or a frequency in MHz
    #[arg(long, value_name = "N", default_value = "6")]
    channel: Channel,
    /// Two letters, as in DE; most 5 GHz channels need it
    #[arg(long, value_name = "CODE")]
    country: Option<Country>,
    /// The network's name [default: fairmac- and four random digits]
    #[arg(long, value_name = "NAME", value_parser = stations::checked_name)]
    network: Option<String>,
    /// The interface is a port of a test medium, as under `fairmac-lab up`
    #[arg(long, conflicts_with_all = ["channel", "country"])]
    lab_port: bool,
    #[command(flatten)]
    directory: Directory,
}

#[derive(Args)]
pub struct JoinArgs {
    /// The Wi-Fi adapter
    #[arg(long, value_name = "IF")]
    interface: String,
    /// The interface is a port of a test medium, as under `fairmac-lab up`
    #[arg(long)]
    lab_port: bool,
    #[command(flatten)]
    directory: Directory,
}

pub fn init(args: InitArgs, out: &mut impl Write) -> Result<(), Failure> {
    let InitArgs { interface, channel, country, network, lab_port, directory } = args;
    let drawn = format!("fairmac-{:04x}", u16::from_be_bytes(random()?));
    let mut lines = vec![
        "role: ap".into(),
        format!("network: {}", yaml::quoted(&network.unwrap_or(drawn))),
        format!("address: {AP_ADDRESS}"),
        "invited_only: true".into(),
    ];
    lines.extend(radio_lines(&interface, lab_port, Some(channel), country));
    let own = Stored { credential: new_access_point()?, ticket: None };
    install(&directory, lines, &NetworkKey::new(random()?), &own, out)?;
    for line in headroom::of_new_network(&DaemonConfig::load(&directory.config_file())?, country) {
        writeln!(out, "{}", table::wrap(&line, table::WIDTH).join("\n"))?;
    }
    writeln!(out, "Start the access point:  {}", directory.start_command())?;
    writeln!(out, "Then, for each station:  fairmacctl invite NAME{}", directory.option())?;
    Ok(())
}

pub fn join(args: JoinArgs, out: &mut impl Write) -> Result<(), Failure> {
    let invitation = read_invitation()?;
    let own = own_credential(&invitation)?;
    let Invitation { network_key, network, name, mac, address, channel, country, .. } = invitation;
    let mut lines = vec![
        "role: station".into(),
        format!("name: {}", yaml::quoted(&name)),
        format!("network: {}", yaml::quoted(&network)),
        format!("mac: {mac}"),
    ];
    lines.extend(address.map(|address| format!("address: {address}")));
    lines.extend(invitation.gateway.map(|gateway| format!("gateway: \"{gateway}\"")));
    let servers: Vec<_> = invitation.name_servers.iter().map(|ip| format!("\"{ip}\"")).collect();
    lines.extend((!servers.is_empty()).then(|| format!("dns: [{}]", servers.join(", "))));
    lines.extend(radio_lines(&args.interface, args.lab_port, channel, country));
    install(&args.directory, lines, &network_key, &own, out)?;
    let address =
        address.map_or("no IP address".into(), |address| format!("the address {address}"));
    writeln!(out, "This station is {}, with {address}.", printable(&name))?;
    writeln!(out, "Start it:  {}", args.directory.start_command())?;
    Ok(())
}

/// The station's key is made here, so no copy of the invitation reveals it.
fn own_credential(invitation: &Invitation) -> Result<Stored, Failure> {
    let given = invitation.credential.clone();
    match invitation.expires_unix_s {
        None => Ok(Stored { credential: given, ticket: None }),
        Some(end) if unix_time_s() >= end => Err(Failure::new(
            exit::BAD_INPUT,
            "the invitation has expired, if this machine's clock is right; ask for a new one",
        )),
        Some(_) => {
            let credential = Credential { private: PrivateKey::new(random()?), ..given };
            Ok(Stored { credential, ticket: Some(given.private) })
        }
    }
}

/// Stops as soon as the invitation is whole, so that pasting it into a terminal is enough.
fn read_invitation() -> Result<Invitation, Failure> {
    let is_terminal = io::stdin().is_terminal();
    if is_terminal {
        let _ = writeln!(io::stderr(), "Paste the invitation and press Enter. Ctrl-D gives up.");
    }
    let mut input = io::stdin().lock().take(MAX_INPUT_LEN as u64);
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_INPUT_LEN));
    loop {
        let len = input.read_until(b'\n', &mut bytes).map_err(|error| {
            Failure::new(
                exit::BAD_INPUT,
                format!("cannot read the invitation from standard input: {error}"),
            )
        })?;
        match Invitation::find(&Zeroizing::new(String::from_utf8_lossy(&bytes).into_owned())) {
            Err(Unreadable::Absent | Unreadable::CutOff) if len > 0 => {}
            Err(_) if len > 0 && !is_terminal => {}
            found => return found.map_err(|cause| Failure::new(exit::BAD_INPUT, cause)),
        }
    }
}

fn radio_lines(
    interface: &str,
    is_lab_port: bool,
    channel: Option<Channel>,
    country: Option<Country>,
) -> impl Iterator<Item = String> {
    let (channel, country) = if is_lab_port { (None, None) } else { (channel, country) };
    let channel = channel.map(|channel| channel.number().unwrap_or(channel.frequency_mhz));
    [
        Some(format!("interface: {}", yaml::quoted(interface))),
        is_lab_port.then(|| "lab_port: true".into()),
        channel.map(|channel| format!("channel: {channel}")),
        country.map(|country| format!("country: \"{country}\"")),
    ]
    .into_iter()
    .flatten()
}

fn install(
    directory: &Directory,
    mut lines: Vec<String>,
    network_key: &NetworkKey,
    own: &Stored,
    out: &mut impl Write,
) -> Result<(), Failure> {
    lines.extend(file_lines(directory, true, true));
    let mut installation = Installation::begin(directory, &lines)?;
    let config: DaemonConfig = installation.config.clone();
    // A station that moves from the shared key has it already.
    if config.read_key().ok().flatten().as_ref() != Some(network_key) {
        installation.add(install::KEY, key::text(network_key), Readers::Owner);
    }
    // A station that has used this invitation keeps the key that it made then.
    let is_same = |old: Stored| old == *own || old.ticket.is_some() && old.ticket == own.ticket;
    if !config.read_stored_credential().ok().flatten().is_some_and(is_same) {
        installation.add(install::CREDENTIAL, own.text(), Readers::Owner);
    }
    if config.node.role == Role::Ap {
        installation.add(install::STATIONS, Stations::default().text().into(), Readers::All);
    }
    installation.finish(&State::default(), out)?;
    config.doubts().iter().try_for_each(|doubt| writeln!(out, "warning: {doubt}"))?;
    Ok(())
}
