//! `invited`: who may join, and when the access point last heard each.

use std::io::Write;
use std::path::Path;
use std::time::SystemTime;

use fairmac_control::Client;
use fairmac_files::state::State;
use fairmac_files::stations::Station;
use serde_json::json;

use super::directory::{Directory, stations_of};
use crate::failure::Failure;
use crate::table::{self, Align};
use crate::words;

pub fn list(
    directory: &Directory,
    socket: Option<&Path>,
    as_json: bool,
    out: &mut impl Write,
) -> Result<(), Failure> {
    let config = directory.access_point()?;
    let stations = stations_of(&config)?.stations;
    let snapshot = match Client::new(socket.unwrap_or(&config.control_socket)).status() {
        Err(error) if error.is_no_daemon() => None,
        answer => Some(answer?),
    };
    let peer = |station: &Station| snapshot.as_ref()?.peer(station.mac);
    let remembered = State::load(&config.state_file())?.seen;
    let unix_time_s = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let last_seen_s = |station: &Station| {
        let earlier = remembered.iter().find(|seen| seen.mac == station.mac);
        let earlier = earlier.map(|seen| unix_time_s.saturating_sub(seen.unix_time_s) as f64);
        peer(station).map(|peer| peer.last_heard_s).or(earlier)
    };
    let address = |station: &Station| station.address.map(|address| address.to_string());
    if as_json {
        let entry = |station: &Station| {
            json!({
                "name": station.name,
                "mac": station.mac.to_string(),
                "address": address(station),
                "joined": peer(station).is_some_and(|peer| !peer.lost),
                "last_seen_s": last_seen_s(station),
            })
        };
        let entries: Vec<_> = stations.iter().map(entry).collect();
        let whole = json!({ "invited_only": config.node.invited_only, "stations": entries });
        return Ok(out.write_all(words::json_line(&whole).as_bytes())?);
    }

    let row = |station: &Station| {
        let seen = last_seen_s(station)
            .map_or("never".into(), |seconds| format!("{} ago", words::duration(seconds)));
        [
            station.name.clone(),
            station.mac.to_string(),
            address(station).unwrap_or("-".into()),
            seen,
        ]
    };
    if stations.is_empty() {
        writeln!(out, "Nobody is invited. Run:  fairmacctl invite NAME{}", directory.option())?;
    } else {
        let mut rows = vec![["name", "MAC address", "IP address", "last seen"].map(String::from)];
        rows.extend(stations.iter().map(row));
        table::lines([Align::Left; 4], "  ", &rows)
            .iter()
            .try_for_each(|line| writeln!(out, "{line}"))?;
    }
    if !config.node.invited_only {
        writeln!(out, "Any other station that has the network key may join too.")?;
    }
    Ok(())
}
