//! A link that carries less than its port's rate: the pace that it allows, and the promises that survive.

use super::grant::Offer;
use super::{Book, Promise, Shortfall, Tests};
use crate::envelope::BYTE;
use ratewire_config::{CELL_BYTES, Counting, Duration, PortConfig, Rate};
use ratewire_pipelines::Time;
use ratewire_pipelines::schedule::SlowLink;
use ratewire_pipelines::wire::trunk;

/// Preamble, FCS and the gap between frames.
const ETHERNET_OVERHEAD: u64 = 24;
const MIN_FRAME: u64 = 60;

/// What a link carries of the bytes that its port counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Capacity {
    /// With frames of the best size.
    most: Rate,
    /// With frames of the worst size. Promises rest on this.
    least: Rate,
}

impl Capacity {
    /// `None` if the link keeps up with the port, whatever it sends.
    pub fn of(port: &PortConfig, speed: Rate) -> Option<Self> {
        let carried = |counted: u64, length: u64| {
            let on_wire = u128::from(length.max(MIN_FRAME) + ETHERNET_OVERHEAD);
            let rate = u128::from(speed.0) * u128::from(counted) / on_wire;
            Rate(rate.clamp(1, port.rate.0.into()) as u64)
        };
        let [one, other] = match port.atm.as_ref().map(|atm| (atm, &atm.pseudowire)) {
            Some((_, None)) => return None,
            None => {
                let header = if port.trunk { trunk::LENGTH as u64 } else { 0 };
                let rates = Counting::extreme_lengths(port.max_frame)
                    .map(|length| carried(port.counted(length).0 + header, length.0 + header));
                [rates.clone().min()?, rates.max()?]
            }
            Some((atm, Some(wire))) => {
                let of_frames = |cells| carried(cells * CELL_BYTES, wire.frame_length(port, cells));
                // Even at the rate of lone cells, a busy line gathers this many while the first waits.
                let gathered = u128::from(of_frames(1).0) * u128::from(atm.max_hold().0) / BYTE;
                let full = u64::from(wire.cells_per_frame(port));
                [of_frames(full.min(1 + gathered as u64 / CELL_BYTES)); 2]
            }
        };
        (one.min(other) < port.rate).then_some(Self { most: one.max(other), least: one.min(other) })
    }
}

impl Tests {
    /// For each level, the part of its worst case that depends on today's connections, on a line of this rate. It is
    /// `None` where it exceeds what the level allows.
    fn queueing_at(&self, rate: Rate) -> Vec<Option<Time>> {
        match self {
            Self::None => Vec::new(),
            Self::Rcsp(rcsp) => rcsp.queueing_at(rate),
            Self::StopAndGo(port) => port.queueing_at(rate),
            Self::Hrr(hrr) => hrr.queueing_at(rate),
        }
    }

    /// The first level whose queues can grow without end on a line of this rate.
    fn first_overloaded(&self, rate: Rate) -> Option<usize> {
        match self {
            Self::None => None,
            Self::Rcsp(rcsp) => rcsp.first_overloaded(rate),
            Self::StopAndGo(port) => port.first_overloaded(rate),
            Self::Hrr(hrr) => hrr.is_overloaded(rate).then_some(0),
        }
    }

    /// Whether some promise of the level holds with the first queueing delay, and not with the second.
    fn has_promise_between(&self, level: usize, before: Time, after: Option<Time>) -> bool {
        match self {
            Self::None => false,
            Self::Rcsp(rcsp) => after.is_none() && rcsp.has_connections(level),
            Self::StopAndGo(port) => after.is_none() && port.has_connections(level),
            Self::Hrr(hrr) => hrr.covers_between(level, before, after.unwrap_or(Time::MAX)),
        }
    }
}

impl Book {
    /// `speed` is the link's, if that is known.
    pub fn set_link_speed(&mut self, port: &PortConfig, speed: Option<Rate>) {
        self.link_speed = speed;
        self.capacity = speed.and_then(|speed| Capacity::of(port, speed));
        self.link_line.rate = self.capacity.map_or(self.line.rate, |capacity| capacity.least);
        (self.slow_queueing, self.slacks) = Default::default();
    }

    /// The port's rate, or as much of it as the link carries.
    pub fn paced_rate(&self) -> Rate {
        self.capacity.map_or(self.line.rate, |capacity| capacity.most)
    }

    /// What the scheduler is told.
    pub fn slow_link(&self) -> Option<SlowLink> {
        self.capacity.map(|Capacity { most, least }| SlowLink {
            rate: most.0,
            first_overloaded: self.tests.first_overloaded(least).map(|level| level as u8),
        })
    }

    /// Whether the link is fast enough for the promise, with today's connections.
    pub fn keeps(&self, promise: &Promise) -> bool {
        let is_in_time = |worst: Duration| worst.0 + self.line.margin <= promise.delay.0;
        self.queueing_on_link().is_none_or(|queueing| {
            self.fits(&promise.offer, queueing) && self.worst_case(promise).is_some_and(is_in_time)
        })
    }

    /// `None` unless the link is slow.
    pub(super) fn queueing_on_link(&self) -> Option<&[Option<Time>]> {
        let Capacity { least, .. } = self.capacity?;
        Some(self.slow_queueing.get_or_init(|| self.tests.queueing_at(least)))
    }

    /// The same with one more connection, or none.
    pub(super) fn queueing_on_link_with(&self, added: Option<&Offer>) -> Option<Vec<Option<Time>>> {
        let Capacity { least, .. } = self.capacity?;
        let mut tests = self.tests.clone();
        added.inspect(|offer| tests.add(offer));
        Some(tests.queueing_at(least))
    }

    fn fits(&self, offer: &Offer, queueing: &[Option<Time>]) -> bool {
        queueing[offer.level]
            .is_some_and(|time| offer.wait + time + self.line.margin <= offer.promise)
    }

    /// A new promise must hold on the link as it is now, and must break none that still does.
    pub(super) fn test_on_link(&self, offer: &Offer) -> Result<(), Shortfall> {
        let Some((before, after)) =
            self.queueing_on_link().zip(self.queueing_on_link_with(Some(offer)))
        else {
            return Ok(());
        };
        let is_broken = |(level, pair): (usize, (&Option<Time>, &Option<Time>))| match pair {
            (Some(before), after) => self.tests.has_promise_between(level, *before, *after),
            (None, _) => false,
        };
        if self.fits(offer, &after) && !before.iter().zip(&after).enumerate().any(is_broken) {
            return Ok(());
        }
        Err(Shortfall::SlowLink { carries: self.link_line.rate, rate: self.line.rate })
    }
}
