//! What a beacon tells each station beyond ACKs: its routes, and how it is heard.

use super::AccessPoint;
use super::beacon::try_emit;
use super::member::Member;
use crate::host::Host;
use crate::link::curve::TELLING_DB;
use crate::model::{NodeId, SnrFlag};
use crate::time::{Instant, Span};
use crate::wire::{Record, Routes};

/// Advice is given again this often; a station drops advice that is not.
const REFRESH: Span = Span::from_secs(1);
/// With fewer stations, each has frames enough to learn its link alone.
const LEAST_WITNESSES: usize = 6;

impl AccessPoint {
    /// How far our adapter's signal is off, by the median of what the stations have learned.
    fn bias_db(&self, host: &Host) -> Option<f64> {
        let witness = |member: &Member| {
            let learned_db = member.links().find(|link| link.peer == NodeId::AP)?.snr.db()?;
            let signal_db = host.links.settled_signal_db(member.id)?;
            (learned_db < TELLING_DB && !member.is_out_of_range()).then_some(learned_db - signal_db)
        };
        let mut biases: Vec<_> = self.members.values().filter_map(witness).collect();
        biases.sort_by(f64::total_cmp);
        (biases.len() >= LEAST_WITNESSES).then(|| biases[biases.len() / 2])
    }

    pub(super) fn emit_advice(
        &mut self,
        host: &Host,
        now: Instant,
        records: &mut Vec<u8>,
        limit: usize,
    ) {
        let bias_db = self.bias_db(host);
        let mut members: Vec<_> = self.members.values_mut().collect();
        // Helpers repeat only the beacon, so stations out of range come first.
        members.sort_by_key(|member| (!member.is_out_of_range(), member.routes_sent));
        for member in members {
            let station = member.id;
            let stale = now - member.routes_sent > REFRESH;
            if member.forced_rate_owed > 0 || member.forced_rate.is_some() {
                let said = try_emit(
                    &Record::ForcedRate { station, rate: member.forced_rate },
                    records,
                    limit,
                );
                member.forced_rate_owed = member.forced_rate_owed.saturating_sub(said.into());
            }
            if let Some((signal_db, bias_db)) = host.links.settled_signal_db(station).zip(bias_db)
                && now - member.heard_sent > REFRESH
                && !member.is_out_of_range()
                && try_emit(
                    &Record::Heard { station, snr: SnrFlag::from_db(signal_db + bias_db) },
                    records,
                    limit,
                )
            {
                member.heard_sent = now;
            }
            if (member.routes_owed > 0 || (stale && !member.routes.is_empty()))
                && member.routes_sent < now
                && try_emit(
                    &Record::Routes(Routes { station, routes: member.routes.clone() }),
                    records,
                    limit,
                )
            {
                (member.routes_owed, member.routes_sent) =
                    (member.routes_owed.saturating_sub(1), now);
            }
        }
    }
}
