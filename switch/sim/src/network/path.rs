//! One flow's admission along its route: how its delay is divided, and what the hops add up to.

use super::Error;
use super::layout::Layout;
use super::switches::{self, Crossing};
use ratewire_config::network::{FlowConfig, LinkConfig};
use ratewire_config::{ConnectionConfig, Duration, Invalid, JitterControl, SchedulerKind, limits};
use ratewire_control::{Promise, Switch};
use ratewire_pipelines::time::Time;

/// From the first switch to the end of the last link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EndToEnd {
    pub delay: Duration,
    pub jitter: Duration,
}

pub(super) struct Path<'a> {
    layout: &'a Layout,
    index: usize,
    flow: &'a FlowConfig,
    links: Vec<&'a LinkConfig>,
    /// One for each link, and a last one that leads to the destination.
    crossings: Vec<Crossing>,
}

impl<'a> Path<'a> {
    pub fn new(layout: &'a Layout, index: usize) -> Self {
        let links = layout.flows[index].ways.iter().map(|way| &layout.network.links[way.link]);
        let (flow, crossings) = (layout.config(index), switches::crossings(layout, index));
        Self { layout, index, flow, links: links.collect(), crossings }
    }

    pub fn propagation(&self) -> Time {
        self.links.iter().map(|link| link.delay.0).sum()
    }

    /// Whether the next switch holds a packet for as long as it left this hop early.
    pub fn waits_out(&self, hop: usize) -> bool {
        let is_trunk = self.layout.links[self.layout.flows[self.index].ways[hop].link].trunk;
        let controls_jitter = self.flow.jitter_control == JitterControl::Delay;
        is_trunk && hop + 1 < self.links.len() && (controls_jitter || self.is_framed(hop + 1))
    }

    fn is_framed(&self, hop: usize) -> bool {
        self.links[hop].scheduler.kind() == SchedulerKind::StopAndGo
    }

    /// No route passes a switch twice, so all hops can be tested before any is taken.
    pub fn admit(mut self, switches: &mut [Switch]) -> Result<Option<EndToEnd>, Error> {
        let is_in_group = |hop: usize| {
            self.crossings[hop].forward.group.is_some()
                && self.crossings[hop].forward.is_guaranteed()
        };
        if let Some(hop) =
            (0..self.links.len()).find(|&hop| self.waits_out(hop) && is_in_group(hop))
        {
            return Err(Error::Failed(format!(
                "the switch after `{}` goes by the time in the trunk header, which leaves out the wait in a group",
                self.links[hop].name
            )));
        }
        if self.flow.delay.is_some() || self.flow.jitter.is_some() {
            self.divide_delay(switches)?;
        }
        let promise = self.test_hops(switches)?.map(|promises| self.add_up(&promises));
        if let Some(EndToEnd { delay, jitter }) = promise {
            for (what, asked, least) in
                [("delay", self.flow.delay, delay), ("jitter", self.flow.jitter, jitter)]
            {
                if let Some(asked) = asked.filter(|&asked| asked < least) {
                    let cause = format!(
                        "it asks for a {what} of {asked}, but the route's bound would be {least}"
                    );
                    return Err(Error::Failed(cause));
                }
            }
        }
        for crossing in &self.crossings {
            if let Some(reverse) = &crossing.reverse {
                self.test(switches, crossing.switch, reverse)?;
            }
        }
        for Crossing { switch, forward, reverse } in self.crossings {
            for connection in [forward].into_iter().chain(reverse) {
                switches[switch].add_planned(connection).map_err(Error::failed)?;
            }
        }
        Ok(promise)
    }

    fn test(
        &self,
        switches: &mut [Switch],
        switch: usize,
        connection: &ConnectionConfig,
    ) -> Result<Option<Promise>, Error> {
        match switches[switch].test(connection) {
            Ok(grants) => Ok(grants.into_iter().next().and_then(|grant| grant.promise)),
            Err(ratewire_control::Error::Invalid(fault)) => Err(fault.into()),
            Err(ratewire_control::Error::Refused(refusals)) => {
                let reasons: String = refusals.iter().map(|refusal| refusal.reason()).collect();
                Err(Error::Failed(format!("at `{}`, {reasons}", self.layout.switches[switch].name)))
            }
            Err(other) => Err(Error::failed(other)),
        }
    }

    /// Gives every hop the same part of the delay, or the least that it can promise if that is more.
    fn divide_delay(&mut self, switches: &mut [Switch]) -> Result<(), Error> {
        let hops = self.links.len();
        let least = (0..hops).map(|hop| self.least_delay(switches, hop));
        let least: Vec<Time> = least.collect::<Result<_, _>>()?;
        let jitter = self.flow.jitter.map_or(Time::MAX, |jitter| jitter.0);
        let mut budget =
            self.flow.delay.map_or(Time::MAX, |delay| delay.0.saturating_sub(self.propagation()));
        let mut most = vec![limits::TIME.0; hops];
        if (0..hops).all(|hop| self.is_framed(hop)) {
            most.fill(jitter);
        } else if self.flow.jitter_control == JitterControl::Delay {
            most[hops - 1] = jitter;
        } else {
            budget = budget.min(jitter);
        }
        for (crossing, delay) in self.crossings.iter_mut().zip(divide(budget, &least, &most)) {
            crossing.forward.delay = Some(Duration(delay));
        }
        Ok(())
    }

    fn least_delay(&self, switches: &mut [Switch], hop: usize) -> Result<Time, Error> {
        let Crossing { switch, forward, .. } = &self.crossings[hop];
        if !forward.is_guaranteed() {
            let (name, kind) = (&self.links[hop].name, self.links[hop].scheduler.kind());
            return Err(Error::Failed(format!(
                "it asks for a bound, but `{name}`, of type {kind}, promises it none"
            )));
        }
        let hurried = ConnectionConfig { delay: Some(Duration(1)), ..forward.clone() };
        if let Err(ratewire_control::Error::Refused(refusals)) = switches[*switch].test(&hurried)
            && let Some(least) = refusals.first().and_then(|refusal| refusal.advice.smallest_delay)
        {
            return Ok(least.0);
        }
        // No delay would do, and this finds out why.
        Ok(self.test(switches, *switch, forward)?.map_or(1, |promise| promise.delay.0))
    }

    /// Tells each hop how far the hops before may bunch the flow's packets, which sizes its buffer.
    /// None unless every link promises something.
    fn test_hops(&mut self, switches: &mut [Switch]) -> Result<Option<Vec<Promise>>, Error> {
        let mut promises: Vec<Promise> = Vec::new();
        let mut since_reshaped: Time = 0;
        for hop in 0..self.crossings.len() {
            let forward = &mut self.crossings[hop].forward;
            if forward.is_guaranteed() {
                forward.upstream_jitter = Some(Duration(since_reshaped).min(limits::TIME));
            }
            let mut promise =
                self.test(switches, self.crossings[hop].switch, &self.crossings[hop].forward)?;
            if let Some((before, here)) = promises.last().zip(promise.as_ref())
                && promises.len() == hop
                && self.keeps_frames(hop - 1, before, here)
            {
                self.crossings[hop].forward.upstream_jitter = Some(before.jitter);
                promise =
                    self.test(switches, self.crossings[hop].switch, &self.crossings[hop].forward)?;
            }
            let Some(promise) = promise else { continue };
            self.require_room_for_a_packet(hop, &promise)?;
            let reshapes = self.links[hop].scheduler.kind() == SchedulerKind::Rcsp;
            since_reshaped =
                promise.delay.0.saturating_add(if reshapes { 0 } else { since_reshaped });
            promises.push(promise);
        }
        Ok((promises.len() == self.links.len()).then_some(promises))
    }

    fn require_room_for_a_packet(&self, hop: usize, promise: &Promise) -> Result<(), Invalid> {
        let Some(size) = self.flow.size else { return Ok(()) };
        let (counted, most) = (self.links[hop].port().counted(size), promise.largest());
        let cause =
            format!("a frame counts {counted}, but the contract allows only {most} at once");
        let checked = Invalid::unless(counted <= most, "connections.0.size", cause);
        checked.map_err(|fault| fault.about("flow", &self.flow.name))
    }

    /// Whether the packets of one Stop-and-Go frame at this hop share a frame at the next.
    fn keeps_frames(&self, hop: usize, here: &Promise, next: &Promise) -> bool {
        // A promise is two frames and the allowance, and its jitter one frame and the allowance.
        let frame = |promise: &Promise| promise.delay.0 - promise.jitter.0;
        self.is_framed(hop)
            && self.is_framed(hop + 1)
            && self.waits_out(hop)
            && frame(here) == frame(next)
    }

    /// Theorems 2 and 4 of Zhang and Knightly. Holding in a regulator adds nothing to the bound.
    fn add_up(&self, promises: &[Promise]) -> EndToEnd {
        let queueing = promises.iter().map(|promise| promise.delay.0).fold(0, Time::saturating_add);
        let mut pairs = promises.windows(2).enumerate();
        let only_the_last_varies = self.flow.jitter_control == JitterControl::Delay
            || pairs.all(|(hop, pair)| self.keeps_frames(hop, &pair[0], &pair[1]));
        // The trunk header has 32 bits for the time ahead.
        let fits_header = promises.iter().rev().skip(1).all(|hop| hop.jitter.0 <= u32::MAX.into());
        let last = promises.last().filter(|_| only_the_last_varies && fits_header);
        EndToEnd {
            delay: Duration(queueing.saturating_add(self.propagation())),
            jitter: last.map_or(Duration(queueing), |last| last.delay),
        }
    }
}

/// The highest common part, kept from `least` to `most` at each hop, whose sum is within `budget`.
fn divide(budget: Time, least: &[Time], most: &[Time]) -> Vec<Time> {
    let parts = |common: Time| {
        least.iter().zip(most).map(move |(&least, &most)| common.min(most).max(least))
    };
    let (mut fits, mut highest) = (0, limits::TIME.0);
    while fits < highest {
        let middle = fits + (highest - fits).div_ceil(2);
        if parts(middle).sum::<Time>() <= budget { fits = middle } else { highest = middle - 1 }
    }
    parts(fits).collect()
}

#[cfg(test)]
mod tests {
    use super::divide;

    #[test]
    fn a_slow_hop_takes_what_it_needs_and_the_rest_share_equally() {
        assert_eq!(divide(16, &[1, 10, 1], &[99; 3]), [3, 10, 3]);
        assert_eq!(divide(60, &[1, 10, 1], &[99, 99, 2]), [29, 29, 2]);
        assert_eq!(divide(5, &[1, 10, 1], &[99; 3]), [1, 10, 1]);
    }
}
