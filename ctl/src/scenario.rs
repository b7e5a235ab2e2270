//! `fairmacctl scenario`: the access point's live link table, as a scenario for the lab.

use std::collections::BTreeMap;
use std::io::Write;

use fairmac_control::Client;
use fairmac_linux::exit;
use fairmac_protocol::{MAX_NAME_LEN, MacAddr, NodeStatus, Role};
use serde_json::json;

use crate::failure::Failure;
use crate::words;

/// What a scenario calls the access point.
const AP_NAME: &str = "ap";
/// What a scenario takes for a link.
const LOWEST_SNR_DB: f64 = -30.0;
const HIGHEST_SNR_DB: f64 = 100.0;

pub fn run(client: &Client, out: &mut impl Write) -> Result<(), Failure> {
    let (snapshot, details) = client.details()?;
    let Some(rates) = snapshot.host.rates else {
        return Err(Failure::new(
            exit::BAD_INPUT,
            "only the access point knows every link; run this there",
        ));
    };
    let mut nodes: Vec<_> = snapshot.status.nodes.iter().collect();
    nodes.sort_by_key(|node| words::name_order(node));
    if nodes.len() < 2 {
        return Err(Failure::new(exit::FAILURE, "no station has joined; run `fairmacctl doctor`"));
    }
    let names = scenario_names(&nodes);
    // JSON's strings are YAML's too, and keep a name such as `007` or `no` a name.
    let quoted = |mac| json!(names[&mac]);

    writeln!(
        out,
        "# Each link has the SNR in dB at which a textbook card would deliver as it does."
    )?;
    writeln!(out, "phy: {}\nstations:", format!("{rates:?}").to_lowercase())?;
    for node in nodes.iter().filter(|node| node.role == Role::Station) {
        writeln!(out, "- {{name: {}}}   # {}", quoted(node.mac), node.mac)?;
    }
    writeln!(out, "links:")?;
    for from in &nodes {
        let sent: Vec<_> = details.links.iter().filter(|link| link.from == from.mac).collect();
        let heard = nodes.iter().filter_map(|to| {
            let snr_db = sent
                .iter()
                .find(|link| link.to == to.mac)?
                .snr_db?
                .clamp(LOWEST_SNR_DB, HIGHEST_SNR_DB);
            snr_db.is_finite().then(|| format!("{}: {snr_db:.1}", quoted(to.mac)))
        });
        writeln!(out, "  {}: {{{}}}", quoted(from.mac), heard.collect::<Vec<_>>().join(", "))?;
    }
    Ok(())
}

/// Names that a scenario takes: plain, short, and each different. The access point comes first.
fn scenario_names(nodes: &[&NodeStatus]) -> BTreeMap<MacAddr, String> {
    let mut names = BTreeMap::<MacAddr, String>::new();
    for node in nodes {
        let plain = node.name.replace(|c: char| !c.is_alphanumeric() && !" -_.".contains(c), "_");
        let stem = match plain.trim_start_matches(|c: char| !c.is_alphanumeric()).trim_end() {
            _ if node.role == Role::Ap => AP_NAME,
            "" => "station",
            stem => stem,
        };
        let numbered = |number| {
            let suffix = if number == 1 { String::new() } else { format!("-{number}") };
            format!("{}{suffix}", &stem[..stem.floor_char_boundary(MAX_NAME_LEN - suffix.len())])
        };
        let free = (1..).map(numbered).find(|name| names.values().all(|taken| taken != name));
        names.extend(free.map(|name| (node.mac, name)));
    }
    names
}
