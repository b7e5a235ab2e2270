//! Which frame goes next.

use super::mailbox::Urgency;
use super::plane::{SHORT_FRAME_TIME, Transport};
use super::survey::Work;
use crate::access::{Opening, Scope, Waiting};
use crate::drops::Drops;
use crate::link::Link;
use crate::model::NodeId;
use crate::radio::Poll;
use crate::time::{Instant, Span};
use crate::wire::Direction;

impl Transport {
    /// Call [`Transport::advance`] first.
    pub fn poll(&mut self, now: Instant, drops: &mut Drops) -> Poll {
        let welcome = self.welcomes.pop_front_if(|(at, _)| *at <= now).map(|(_, frame)| frame);
        if let Some(frame) = welcome.or_else(|| self.rate_tester.poll(now, self.test_rates)) {
            return self.send(now, Scope::Upkeep, None, frame);
        }
        self.run_timers(now, drops);
        let mut work = self.survey(now);
        let granted = match self.is_leaving {
            true => {
                Ok(Opening { scope: Scope::Urgent, budget: Span::from_secs(1), is_fresh: true })
            }
            false => self.pacer.in_grant(now),
        };
        if let Some(sent) = granted.ok().and_then(|opening| self.fill(now, opening, &work)) {
            return sent;
        }
        if let Some(direction) = self.pacer.own_direction(now) {
            self.demand.note_left_over(direction, self.backlog(now, direction));
        }
        let is_announcing = self.announcement_at() <= now;
        let waiting = Waiting {
            sparse: work.sparse.is_some() || work.has_sparse_packets || self.cast.has_sparse(),
            prompt_ack: work.prompt_ack.is_some(),

            upkeep: is_announcing || !work.acks.is_empty(),
            data: work.has_messages
                || work.stream.is_some()
                || work.queued.iter().any(Option::is_some)
                || self.cast.bulk_since().is_some(),
            is_idle: !self.is_active(now),
        };
        let since = self.heard_since(now);
        match self.pacer.by_contention(now, waiting, |node| self.links.hears(node, since)) {
            Ok(opening) => match self.fill(now, opening, &work) {
                Some(sent) => return sent,
                // What was waiting has been dropped or passed on, and the rest is looked at anew.
                None => work.wake_by(now + SHORT_FRAME_TIME),
            },
            Err(at) => work.wake_by(at),
        }
        if self.pacer.has_grant() || waiting.data || waiting.upkeep || waiting.sparse {
            work.wake_by(granted.err().unwrap_or_else(|| self.pacer.next_grant(now)));
        }
        work.wake_by(self.is_active(now).then(|| now + self.pacer.superframe()));
        work.wake_by((!is_announcing).then(|| self.announcement_at()));
        work.wake_by(self.welcomes.front().map(|(at, _)| *at));
        work.wake_by(self.cast.timer_at());
        Poll::Wait(work.wake.unwrap_or(Instant::NEVER).min(self.rate_tester.due()))
    }

    fn run_timers(&mut self, now: Instant, drops: &mut Drops) {
        self.cast.admit(now, &self.groups.current().broadcasts, self.pacer.is_scheduled(), drops);
        for (_, link) in
            self.links.iter_mut().filter(|(_, link)| link.timer_at().is_some_and(|at| at <= now))
        {
            link.run_timers(now);
        }
        for endpoint in self.endpoints.values_mut() {
            let mut parcels = if endpoint.review_at().is_some_and(|at| at <= now) {
                let link = self.links.get(endpoint.shaper().surest().path.first());
                endpoint.overdue(now, link.map_or(f64::INFINITY, Link::room))
            } else {
                Vec::new()
            };
            self.tally.retries += parcels.len() as u64;
            parcels.extend(
                (endpoint.urgency() == Urgency::Urgent).then(|| endpoint.cut_messages(now)),
            );
            parcels.into_iter().for_each(|parcel| self.links.enqueue(parcel));
        }
    }

    fn announcement_at(&self) -> Instant {
        self.beacon.as_ref().map_or(self.hello_at, |(at, _)| self.hello_at.min(*at))
    }

    /// Cuts the segments that wait for no frame to be filled: sparse packets, and messages that are due.
    fn cut_short_segments(&mut self, now: Instant, scope: Scope) {
        let patience = self.pacer.superframe();
        for endpoint in self.endpoints.values_mut() {
            while let Some(parcel) = endpoint.cut_sparse(now) {
                self.active_at = Some(now);
                self.links.enqueue(parcel);
            }
            let has_ride = endpoint.sendable(now) > 0 && endpoint.shaper().credit() > 0.0;
            let due_by = if has_ride { now - patience } else { now };
            if scope != Scope::Urgent
                && matches!(endpoint.urgency(), Urgency::From(at) if at <= due_by)
            {
                self.links.enqueue(endpoint.cut_messages(now));
            }
        }
    }

    /// The most pressing frame that the opening allows.
    fn fill(&mut self, now: Instant, opening: Opening, work: &Work) -> Option<Poll> {
        let scope = opening.scope;

        if scope != Scope::Urgent && self.announcement_at() <= now {
            return Some(self.send_announcement(now, scope, work));
        }
        for &to in work.acks.iter().filter(|_| matches!(scope, Scope::Grant(_) | Scope::Free)) {
            if self.is_detoured(to) && !self.has_data_for(now, to) {
                self.send_ack(now, to, scope);
            }
        }
        let is_stale = scope != Scope::Upkeep
            && (work.has_sparse_packets || work.has_messages || !work.acks.is_empty());
        let fresh =
            is_stale.then(|| self.cut_short_segments(now, scope)).map(|()| self.survey(now));
        let work = fresh.as_ref().unwrap_or(work);
        if scope != Scope::Upkeep {
            if let Some(sent) =
                work.sparse.and_then(|to| self.send_on_link(now, to, opening, false))
            {
                return Some(sent);
            }
            if let Some(frame) = self.cast.frame(true) {
                return Some(self.send(now, scope, Some(Direction::Down), frame));
            }
        }
        let first = match scope {
            Scope::Grant(direction) => Some(direction),
            Scope::Free => Some(Direction::from_source(self.me.id)),
            Scope::Urgent | Scope::Upkeep => None,
        };
        let Some(first) = first else {
            let ack =
                work.prompt_ack.or(work.acks.first().copied().filter(|_| scope == Scope::Upkeep));
            return self.send_ack(now, ack?, scope);
        };
        // A block ACK rides with data if it can, and otherwise must not be crowded out by it.
        // But the grant's last frame is for segments, which carry the request for a longer grant.
        let is_last_chance = opening.is_fresh && opening.budget < SHORT_FRAME_TIME * 2;
        let is_lone = |to: &NodeId| !is_last_chance && !self.has_data_for(now, *to);
        let lone_acks = work.acks.iter().copied().filter(is_lone);
        // Several share one frame, as in 802.11ax's multi-station block ACK.
        if lone_acks.clone().filter(|&to| !self.is_detoured(to)).nth(1).is_some() {
            return Some(self.send_announcement(now, scope, work));
        }
        if let Some(sent) = { lone_acks }.next().and_then(|to| self.send_ack(now, to, scope)) {
            return Some(sent);
        }
        let sent = self.send_bulk(now, first, opening, work);
        sent.or_else(|| self.send_ack(now, work.prompt_ack.or(work.acks.first().copied())?, scope))
    }

    /// What has waited longest, of the grant's direction first. Time to spare lets streams run ahead.
    fn send_bulk(
        &mut self,
        now: Instant,
        first: Direction,
        opening: Opening,
        work: &Work,
    ) -> Option<Poll> {
        let scope = opening.scope;
        let oldest_down = work.queued[Direction::Down as usize].map(|(since, _)| since);
        let is_cast_due = self
            .cast
            .bulk_since()
            .is_some_and(|since| oldest_down.is_none_or(|oldest| since <= oldest));
        if let Some(frame) = is_cast_due.then(|| self.cast.frame(false)).flatten() {
            self.active_at = Some(now);
            return Some(self.send(now, scope, Some(Direction::Down), frame));
        }
        let own = work.stream.map(|(standing, peer)| (standing, &self.endpoints[&peer]));
        // Our own data has waited since it had both come and been let through by its quota.
        let admitted = own.filter(|&(standing, _)| standing > 0.0).map(|(standing, endpoint)| {
            let since = now - self.pacer.superframe().scaled(standing - 1.0);
            let since = since.max(endpoint.queue().oldest().unwrap_or(since));
            (since, endpoint.shaper().due().path.first(), true)
        });
        let of_direction = |direction: Direction| {
            let queued = work.queued[direction as usize].map(|(since, to)| (since, to, false));
            let admitted = admitted.filter(|_| direction == Direction::from_source(self.me.id));
            queued.into_iter().chain(admitted).min()
        };
        let ahead = own.map(|(_, endpoint)| (now, endpoint.shaper().due().path.first(), false));
        let choices =
            [of_direction(first), of_direction(Direction::BOTH[1 - first as usize]), ahead];
        choices
            .into_iter()
            .flatten()
            .find_map(|(_, to, is_own_first)| self.send_on_link(now, to, opening, is_own_first))
    }
}
