//! ERAMM: divides one port's rate among its ABR circuits, max-min fairly.
//!
//! A circuit's demand is what it could use if this port did not hold it back: the least of its request, the rate that
//! returns from downstream, and what it really sends. The threshold between satisfied and unsatisfied circuits is the
//! level at which the demands, capped to it, fill the port.

use ratewire_pipelines::abr::{AbrReport, Observation};
use ratewire_pipelines::plan::QueueId;
use ratewire_pipelines::time::{SECOND, Time};
use ratewire_pipelines::wire::rm::{CellRate, representable};

const UNLIMITED: CellRate = CellRate::MAX;
/// A circuit's use is judged once it could have sent this many cells, or after [`LONGEST_WINDOW`].
const CELLS_PER_WINDOW: f64 = 64.0;
const LONGEST_WINDOW: Time = SECOND;
/// A circuit that sends less than this part of what it may has no more to send.
const FULL_USE: f64 = 0.97;
/// One that then sends a quarter more, and a frame's worth of cells beyond, has woken up.
const WAKING_FACTOR: f64 = 1.25;
const WAKING_CELLS: f64 = 32.0;
/// Cells that packing and chance leave in the queue. One more is allowed for each active circuit.
const USUAL_BACKLOG: u64 = 64;
/// A standing queue is drained over this many delays of the control loop, which keeps the loop from ringing.
const DRAIN_DELAYS: f64 = 4.0;
const CELLS_PER_RM: f64 = ratewire_pipelines::abr::end_system::CELLS_PER_RM as f64;

/// PCR, MCR and ICR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CircuitRates {
    pub peak: CellRate,
    pub minimum: CellRate,
    pub initial: CellRate,
}

#[derive(Clone, Debug)]
struct Circuit {
    rates: CircuitRates,
    requested: CellRate,
    held_downstream: CellRate,
    /// Set while it sends less than it may.
    used: Option<CellRate>,
    grant: CellRate,
    /// The least grant in this round trip and in the one before.
    least_grants: [CellRate; 2],
    window_start: Time,
    window_cells: u64,
    /// In this window and in the one before, which gives the source time to adopt a higher rate.
    least_allowed: [CellRate; 2],
}

impl Circuit {
    fn observe(&mut self, seen: &Observation) {
        if seen.forward_cells > 0 {
            self.requested = seen.requested;
        }
        if seen.backward_cells > 0 {
            // A rate that this port may have written itself says nothing of the ports after it.
            let is_ours = seen.returned >= self.least_grants[0].min(self.least_grants[1]);
            self.held_downstream = if is_ours { UNLIMITED } else { seen.returned };
        }
        self.window_cells += u64::from(seen.cells);
        let allowed = self.requested.min(self.held_downstream).min(self.grant);
        self.least_allowed[0] = self.least_allowed[0].min(allowed);
    }

    fn judge_use(&mut self, now: Time, shortest_window: Time) {
        let elapsed = now.saturating_sub(self.window_start);
        let (cells, seconds) = (self.window_cells as f64, elapsed as f64 / SECOND as f64);
        let allowed = f64::from(self.least_allowed[0].min(self.least_allowed[1])) * seconds;
        if self
            .used
            .is_some_and(|used| cells > f64::from(used) * seconds * WAKING_FACTOR + WAKING_CELLS)
        {
            self.used = None;
        } else if elapsed >= shortest_window
            && (allowed >= CELLS_PER_WINDOW || elapsed >= LONGEST_WINDOW)
        {
            // Up to a cell is cut off at either end of the window.
            self.used =
                (cells + 2.0 < allowed * FULL_USE).then(|| (cells / seconds).round() as CellRate);
        } else {
            return;
        }
        (self.window_start, self.window_cells) = (now, 0);
        self.least_allowed = [UNLIMITED, self.least_allowed[0]];
    }

    fn demand(&self) -> CellRate {
        self.requested
            .min(self.held_downstream)
            .max(self.rates.minimum)
            .min(self.rates.peak)
            .min(self.used.unwrap_or(UNLIMITED))
    }
}

/// What the last pass found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allocation {
    /// What was divided: the port's capacity, less what drains its queue.
    pub capacity: CellRate,
    /// The most that a circuit is granted, unless its minimum is more.
    pub level: CellRate,
    pub unsatisfied: usize,
    pub idle: usize,
}

pub struct Eramm {
    /// From a change of the table to the last RM cell with the old rate.
    loop_delay: Time,
    round_trip_start: Time,
    /// Indexed by queue.
    circuits: Vec<Option<Circuit>>,
    /// Of the circuits that want anything, kept between passes only for their memory.
    demands: Vec<CellRate>,
    minimums: Vec<CellRate>,
    allocation: Allocation,
}

impl Eramm {
    pub fn new(round_trip: Time, interval: Time) -> Self {
        Self {
            loop_delay: round_trip + interval,
            round_trip_start: 0,
            circuits: Vec::new(),
            demands: Vec::new(),
            minimums: Vec::new(),
            allocation: Allocation::default(),
        }
    }

    /// A new circuit counts as wanting its peak rate until it shows otherwise.
    pub fn open(&mut self, now: Time, queue: QueueId, rates: CircuitRates) {
        if self.circuits.len() <= queue.index() {
            self.circuits.resize(queue.index() + 1, None);
        }
        self.circuits[queue.index()] = Some(Circuit {
            rates,
            requested: rates.peak,
            held_downstream: UNLIMITED,
            used: None,
            grant: rates.initial,
            least_grants: [UNLIMITED; 2],
            window_start: now,
            window_cells: 0,
            least_allowed: [UNLIMITED, rates.initial],
        });
    }

    /// The circuit keeps what has been learnt of its use.
    pub(super) fn change(&mut self, queue: QueueId, rates: CircuitRates) {
        if let Some(Some(circuit)) = self.circuits.get_mut(queue.index()) {
            circuit.rates = rates;
        }
    }

    pub fn close(&mut self, queue: QueueId) {
        if let Some(circuit) = self.circuits.get_mut(queue.index()) {
            *circuit = None;
        }
    }

    pub fn allocation(&self) -> Allocation {
        self.allocation
    }

    /// A circuit's demand and grant.
    pub fn circuit(&self, queue: QueueId) -> Option<(CellRate, CellRate)> {
        self.circuits.get(queue.index())?.as_ref().map(|circuit| (circuit.demand(), circuit.grant))
    }

    /// One pass: takes in a report, and gives each circuit's explicit rate, indexed by its queue.
    pub fn allocate(&mut self, now: Time, capacity: CellRate, report: &AbrReport) -> Vec<CellRate> {
        for (circuit, seen) in self.circuits.iter_mut().zip(&report.circuits) {
            if let Some(circuit) = circuit {
                circuit.observe(seen);
                circuit.judge_use(now, 2 * self.loop_delay);
            }
        }
        self.demands.clear();
        self.minimums.clear();
        let mut open = 0;
        for circuit in self.circuits.iter().flatten() {
            open += 1;
            if circuit.demand() > 0 {
                self.demands.push(circuit.demand());
                self.minimums.push(circuit.rates.minimum);
            }
        }
        let capacity = capacity - self.drain_rate(capacity, report.backlog);
        let level = self.level(capacity);
        let unsatisfied = self.demands.iter().filter(|&&demand| demand > level).count();
        self.allocation =
            Allocation { capacity, level, unsatisfied, idle: open - self.demands.len() };
        self.grant(now, capacity / open.max(1) as CellRate)
    }

    fn drain_rate(&self, capacity: CellRate, backlog: u64) -> CellRate {
        let active = self.demands.len() as u64;
        let standing = backlog.saturating_sub(USUAL_BACKLOG + active) as f64;
        let between_rm_cells = CELLS_PER_RM * active as f64 / f64::from(capacity.max(1));
        let seconds = DRAIN_DELAYS * (self.loop_delay as f64 / SECOND as f64 + between_rm_cells);
        ((standing / seconds) as CellRate).min(capacity / 2)
    }

    /// The highest level at which the circuits fit. If all demands fit, it is what the largest could grow to.
    fn level(&self, capacity: CellRate) -> CellRate {
        let total = |level: CellRate| -> u64 {
            self.demands
                .iter()
                .zip(&self.minimums)
                .map(|(&demand, &least)| u64::from(demand.min(level.max(least))))
                .sum()
        };
        let fits = |level| total(level) <= u64::from(capacity);
        let last = self.allocation.level;
        if last < capacity && fits(last) && !fits(last + 1) {
            return last;
        }
        if let Some(spare) = u64::from(capacity).checked_sub(total(UNLIMITED)) {
            return self.demands.iter().max().unwrap_or(&0) + spare as CellRate;
        }
        let (mut low, mut high) = (0, capacity);
        while low < high {
            let middle = high - (high - low) / 2;
            if fits(middle) { low = middle } else { high = middle - 1 }
        }
        low
    }

    fn grant(&mut self, now: Time, equal_share: CellRate) -> Vec<CellRate> {
        let is_new_round_trip = now >= self.round_trip_start + self.loop_delay;
        if is_new_round_trip {
            self.round_trip_start = now;
        }
        let Allocation { level, unsatisfied, .. } = self.allocation;
        let grant = |circuit: &mut Circuit| {
            // Unused rate has been lent. The lender is offered what it would get if it wanted more, and an idle circuit
            // no more than the equal share, since many may wake at once.
            let if_woken =
                |used| level - level.saturating_sub(used) / (unsatisfied.max(1) as CellRate + 1);
            let rate = match circuit.used {
                Some(0) => if_woken(0).min(equal_share.max(circuit.rates.initial)),
                Some(used) => if_woken(used),
                None => level,
            };
            if is_new_round_trip {
                circuit.least_grants = [circuit.grant, circuit.least_grants[0]];
            }
            circuit.grant = representable(rate.max(circuit.rates.minimum).min(circuit.rates.peak));
            circuit.least_grants[0] = circuit.least_grants[0].min(circuit.grant);
            circuit.grant
        };
        self.circuits.iter_mut().map(|circuit| circuit.as_mut().map_or(0, grant)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ratewire_pipelines::time::MILLISECOND;

    const GREEDY: CircuitRates = CircuitRates { peak: 1 << 20, minimum: 0, initial: 1_000 };

    /// Passes are 10 ms apart, and use is judged over 40 ms.
    struct Port {
        eramm: Eramm,
        now: Time,
    }

    impl Port {
        fn new(circuits: &[CircuitRates]) -> Self {
            let mut eramm = Eramm::new(10 * MILLISECOND, 10 * MILLISECOND);
            (0..).zip(circuits).for_each(|(queue, &rates)| eramm.open(0, QueueId(queue), rates));
            Self { eramm, now: 0 }
        }

        fn pass(
            &mut self,
            capacity: CellRate,
            circuits: &[Observation],
            backlog: u64,
        ) -> Vec<CellRate> {
            self.now += 10 * MILLISECOND;
            self.eramm.allocate(
                self.now,
                capacity,
                &AbrReport { circuits: circuits.to_vec(), backlog, ..AbrReport::default() },
            )
        }
    }

    fn sending(rate: CellRate) -> Observation {
        Observation {
            cells: rate / 100,
            forward_cells: 1,
            requested: 1 << 20,
            ..Observation::default()
        }
    }

    fn returning(returned: CellRate) -> Observation {
        Observation { backward_cells: 1, returned, ..sending(returned) }
    }

    #[test]
    fn a_circuit_held_just_above_the_equal_share_leaves_the_rest_to_others() {
        let seen = [
            Observation { requested: 5_120, ..sending(5_120) },
            returning(61_440),
            sending(50_000),
        ];
        let mut port = Port::new(&[GREEDY; 3]);
        port.pass(300_000, &[], 0);
        assert_eq!(port.pass(153_600, &seen, 0), [87_040; 3]);
        assert_eq!(port.eramm.allocation().unsatisfied, 1);
    }

    #[test]
    fn the_ports_own_old_rate_is_not_taken_for_a_limit_downstream() {
        let mut port = Port::new(&[GREEDY; 2]);
        assert_eq!(port.pass(20_480, &[sending(10_240); 2], 0), [10_240; 2]);
        assert_eq!(port.pass(40_960, &[sending(10_240); 2], 0), [20_480; 2]);
        assert_eq!(port.pass(40_960, &[returning(10_240); 2], 0), [20_480; 2]);
        let later =
            (0..4).map(|_| port.pass(40_960, &[returning(10_240), returning(20_480)], 0)).last();
        assert_eq!(later.unwrap(), [30_720; 2], "a round trip later it is one");
    }

    #[test]
    fn minimum_and_peak_rates_bound_the_grants() {
        let circuits = [
            CircuitRates { minimum: 8_192, ..GREEDY },
            CircuitRates { peak: 1_024, ..GREEDY },
            GREEDY,
        ];
        assert_eq!(Port::new(&circuits).pass(12_288, &[], 0), [8_192, 1_024, 3_072]);
        assert_eq!(Port::new(&circuits).pass(100, &[], 0), [8_192, 0, 0]);
    }

    #[test]
    fn what_a_circuit_does_not_use_is_lent_until_it_wakes() {
        let mut port = Port::new(&[CircuitRates { initial: 10_000, ..GREEDY }; 3]);
        let quiet =
            [sending(96_000), Observation { cells: 64, ..sending(30_000) }, Observation::default()];
        let grants = (0..16).map(|_| port.pass(96_000, &quiet, 0)).last();
        assert_eq!(grants.unwrap(), [89_600, 48_000, 32_000]);
        assert_eq!(port.pass(96_000, &[sending(30_000); 3], 0), [32_000; 3]);
    }

    #[test]
    fn a_standing_queue_takes_rate_until_it_has_gone() {
        // 4 x (20 ms + 32 cells at 6,400 a second) is 100 ms to drain 100 cells.
        for (backlog, grant) in [(65, 6_400), (165, 5_400), (1_000_000, 3_200)] {
            assert_eq!(Port::new(&[GREEDY]).pass(6_400, &[], backlog), [grant]);
        }
    }
}
