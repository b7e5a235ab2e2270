//! The node's clashes in words.

use fairmac_control::Problem;
use fairmac_protocol::Clash;

const NEW_MAC: &str = "give one of them another `mac`, or an invitation of its own";
const ONE_AP: &str = "stop one, make it a station, or give it another `network`";

pub fn problem(clash: Clash) -> Problem {
    match clash {
        Clash::OwnAddress => {
            Problem::serious("mac", format!("another node has this node's MAC address; {NEW_MAC}"))
        }
        Clash::StationAddress(mac) => Problem::serious(
            "mac",
            format!(
                "two stations have the MAC address {mac}, and the second is refused; {NEW_MAC}"
            ),
        ),
        Clash::AccessPoints([one, other]) => Problem::serious(
            "ap",
            format!(
                "the access points {one} and {other} have the same network name and key; {ONE_AP}"
            ),
        ),
        Clash::StandingBack(mac) => Problem::serious(
            "ap",
            format!(
                "this access point stays silent because {mac} serves the same network; {ONE_AP}"
            ),
        ),
        other => Problem::minor("clash", format!("{other:?}")),
    }
}
