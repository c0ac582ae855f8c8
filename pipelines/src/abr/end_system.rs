//! ABR source and destination behaviour (TM 4.0, sections 5.10.4 and 5.10.5).

use crate::time::{FineTime, MICROSECOND, MILLISECOND, SECOND, Time};
use crate::wire::cell::{Cell, Header};
use crate::wire::rm::{CellRate, Rm};

/// Nrm: cells from one forward RM cell to the next, itself included.
pub const CELLS_PER_RM: u32 = 32;
/// Mrm: the fewest cells between two forward RM cells.
pub const FEWEST_CELLS_BETWEEN_RM: u32 = 2;
/// Trm, and the gap between out-of-rate cells (1 / TCR).
pub const RM_PERIOD: Time = 100 * MILLISECOND;
/// TCR. A slower source asks for more with out-of-rate cells.
const TAGGED_RATE: CellRate = 10;
/// ADTF: how long an unused rate stays valid.
const RATE_LIFETIME: Time = 500 * MILLISECOND;
/// RDF and CDF are both 1/16.
const DECREASE_SHIFT: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceSettings {
    /// PCR, and the rate that forward cells ask for.
    pub peak: CellRate,
    /// MCR.
    pub minimum: CellRate,
    /// ICR.
    pub initial: CellRate,
    /// RIF x PCR: the most that one backward cell adds.
    pub increase: CellRate,
    /// How much time a late poll may make up for.
    pub catch_up: Time,
}

impl SourceSettings {
    /// A source for ERAMM, which adopts whatever rate returns. It starts at a thirty-second of its peak.
    pub fn new(peak: CellRate) -> Self {
        Self { peak, minimum: 0, initial: peak.div_ceil(32), increase: peak, catch_up: MICROSECOND }
    }

    /// EPRCA finds its rate by trying, so its source rises by steps: RIF is 1/16.
    pub fn for_eprca(peak: CellRate) -> Self {
        Self { increase: peak.div_ceil(16), ..Self::new(peak) }
    }

    fn bound(&self, rate: CellRate) -> CellRate {
        rate.max(self.minimum).min(self.peak)
    }

    /// CRM. Answers come in bunches on a real host, so it covers 10 ms at the peak rate.
    fn most_unanswered(&self) -> u32 {
        (self.peak / 100 / CELLS_PER_RM).max(64)
    }
}

/// What a source may send now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// The caller's next data cell.
    Data,
    Rm(Cell),
}

/// Paces a circuit's cells and puts forward RM cells among them. It is silent while it has no data.
#[derive(Clone, Debug)]
pub struct Source {
    circuit: Header,
    settings: SourceSettings,
    allowed: CellRate,
    gap: FineTime,
    last_cell: Option<FineTime>,
    last_rm: Option<Time>,
    cells_since_rm: u32,
    unanswered: u32,
}

impl Source {
    pub fn new(circuit: Header, settings: SourceSettings) -> Self {
        let mut source = Self {
            circuit,
            settings,
            allowed: 0,
            gap: FineTime::default(),
            last_cell: None,
            last_rm: None,
            cells_since_rm: 0,
            unanswered: 0,
        };
        source.set_rate(settings.initial);
        source
    }

    /// It goes on at its present rate, as far as the new settings allow that.
    pub(super) fn change(&mut self, circuit: Header, settings: SourceSettings) {
        (self.circuit, self.settings) = (circuit, settings);
        self.set_rate(self.allowed);
    }

    /// ACR.
    pub fn allowed_rate(&self) -> CellRate {
        self.allowed
    }

    /// When [`send`](Self::send) next gives a slot. It may be in the past, and [`receive`](Self::receive) moves it.
    pub fn next_send(&self) -> Time {
        self.next_in_rate().into_iter().chain(self.next_out_of_rate()).min().unwrap_or(0)
    }

    /// Call only while a data cell waits, until it gives none.
    pub fn send(&mut self, now: Time) -> Option<Slot> {
        if self.next_in_rate().is_none_or(|due| due > now) {
            return (self.next_out_of_rate()? <= now)
                .then(|| Slot::Rm(self.forward_cell(now, true)));
        }
        let earliest = FineTime::from_ns(now.saturating_sub(self.settings.catch_up));
        self.last_cell = Some(
            self.last_cell.map_or(FineTime::from_ns(now), |last| (last + self.gap).max(earliest)),
        );
        if self.rm_is_due(now) {
            self.cells_since_rm = 0;
            return Some(Slot::Rm(self.forward_cell(now, false)));
        }
        self.cells_since_rm += 1;
        Some(Slot::Data)
    }

    /// Takes a backward RM cell, and ignores a forward one.
    pub fn receive(&mut self, rm: &Rm) {
        if !rm.backward {
            return;
        }
        if !rm.notification {
            self.unanswered = 0;
        }
        let rate = match (rm.congested, rm.no_increase) {
            (true, _) => self.decreased(),
            (false, true) => self.allowed,
            (false, false) => self.allowed.saturating_add(self.settings.increase),
        };
        self.set_rate(rate.min(rm.explicit_rate));
    }

    fn next_in_rate(&self) -> Option<Time> {
        (self.allowed > 0).then(|| self.last_cell.map_or(0, |last| (last + self.gap).ns()))
    }

    fn next_out_of_rate(&self) -> Option<Time> {
        (self.allowed < TAGGED_RATE).then(|| self.last_rm.map_or(0, |last| last + RM_PERIOD))
    }

    fn rm_is_due(&self, now: Time) -> bool {
        self.last_rm.is_none_or(|last| {
            let silence = now.saturating_sub(last);
            self.cells_since_rm >= CELLS_PER_RM - 1
                || self.cells_since_rm >= FEWEST_CELLS_BETWEEN_RM && silence >= RM_PERIOD
                || silence > RATE_LIFETIME
        })
    }

    fn forward_cell(&mut self, now: Time, out_of_rate: bool) -> Cell {
        if self.last_rm.is_some_and(|last| now.saturating_sub(last) > RATE_LIFETIME) {
            self.set_rate(self.allowed.min(self.settings.initial));
        }
        if self.unanswered >= self.settings.most_unanswered() {
            self.set_rate(self.decreased());
        }
        self.unanswered = self.unanswered.saturating_add(1);
        self.last_rm = Some(now);
        let rm = Rm {
            explicit_rate: self.settings.peak,
            current_rate: self.allowed,
            minimum_rate: self.settings.minimum,
            ..Rm::default()
        };
        let cell = rm.to_cell(self.circuit);
        Cell { header: cell.header.with_clp(out_of_rate), ..cell }
    }

    fn decreased(&self) -> CellRate {
        self.allowed - (self.allowed >> DECREASE_SHIFT)
    }

    fn set_rate(&mut self, rate: CellRate) {
        let rate = self.settings.bound(rate);
        if rate != self.allowed {
            self.allowed = rate;
            self.gap = FineTime::from_ratio(SECOND.into(), rate.into());
        }
    }
}

/// Turns forward RM cells round.
#[derive(Clone, Copy, Debug, Default)]
pub struct Destination {
    congested: bool,
}

impl Destination {
    /// Takes every cell of the circuit. What it gives goes back at once, on the same VPI and VCI.
    #[inline]
    pub fn receive(&mut self, cell: &Cell) -> Option<Cell> {
        if cell.header.is_user_data() {
            self.congested = cell.header.efci();
            return None;
        }
        let forward = Rm::read(cell).filter(|rm| !rm.backward)?;
        let congested = std::mem::take(&mut self.congested) || forward.congested;
        let mut answer = *cell;
        Rm { backward: true, notification: false, congested, ..forward }.write(&mut answer);
        Some(answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CIRCUIT: Header = Header::new(1, 40);
    const SETTINGS: SourceSettings = SourceSettings {
        peak: 16_000,
        minimum: 100,
        initial: 1_000,
        increase: 16_000,
        catch_up: 0,
    };

    fn answer(explicit_rate: CellRate) -> Rm {
        Rm { backward: true, explicit_rate, ..Rm::default() }
    }

    /// Sends from `from` until just before `until`, and gives the number of cells and the RM cells with their times.
    fn run(source: &mut Source, from: Time, until: Time) -> (u32, Vec<(Time, Cell)>) {
        let (mut cells, mut rm_cells) = (0, Vec::new());
        while source.next_send().max(from) < until {
            let now = source.next_send().max(from);
            if let Slot::Rm(cell) = source.send(now).unwrap() {
                rm_cells.push((now, cell));
            }
            cells += 1;
        }
        (cells, rm_cells)
    }

    #[test]
    fn the_first_cell_and_every_32nd_ask_for_the_peak_rate() {
        let (cells, rm_cells) = run(&mut Source::new(CIRCUIT, SETTINGS), 0, 70 * MILLISECOND);
        let request =
            Rm { explicit_rate: 16_000, current_rate: 1_000, minimum_rate: 100, ..Rm::default() };
        assert_eq!(cells, 70);
        assert_eq!(rm_cells, [0, 32, 64].map(|ms| (ms * MILLISECOND, request.to_cell(CIRCUIT))));
    }

    #[test]
    fn a_slow_source_sends_an_rm_cell_every_100_ms() {
        let mut source = Source::new(CIRCUIT, SourceSettings { initial: 100, ..SETTINGS });
        let times: Vec<_> =
            run(&mut source, 0, 250 * MILLISECOND).1.iter().map(|sent| sent.0).collect();
        assert_eq!(times, [0, 100 * MILLISECOND, 200 * MILLISECOND]);
    }

    #[test]
    fn backward_cells_move_the_rate_between_minimum_and_peak() {
        let mut source = Source::new(CIRCUIT, SourceSettings { increase: 7_000, ..SETTINGS });
        for (rm, rate) in [
            (answer(20_000), 8_000),
            (Rm { no_increase: true, ..answer(20_000) }, 8_000),
            (Rm { congested: true, ..answer(20_000) }, 7_500),
            (answer(9_000), 9_000),
            (answer(20_000), 16_000),
            (answer(20_000), 16_000),
            (Rm { backward: false, ..answer(5) }, 16_000),
            (answer(5), 100),
        ] {
            source.receive(&rm);
            assert_eq!(source.allowed_rate(), rate, "{rm:?}");
        }
    }

    #[test]
    fn a_rate_unused_for_half_a_second_falls_to_the_initial_rate() {
        for (resume, rate) in [(499 * MILLISECOND, 16_000), (501 * MILLISECOND, 1_000)] {
            let mut source = Source::new(CIRCUIT, SETTINGS);
            source.send(0);
            source.receive(&answer(16_000));
            run(&mut source, resume, resume + MILLISECOND);
            assert_eq!(source.allowed_rate(), rate);
        }
    }

    #[test]
    fn without_answers_the_rate_decays_to_the_minimum() {
        let mut source = Source::new(CIRCUIT, SETTINGS);
        let rates: Vec<_> = run(&mut source, 0, 10 * SECOND)
            .1
            .iter()
            .map(|sent| Rm::read(&sent.1).unwrap().current_rate)
            .collect();
        assert_eq!(rates[63..66], [1_000, 938, 880]);
        assert_eq!(source.allowed_rate(), 100);
    }

    #[test]
    fn at_rate_zero_only_ten_tagged_cells_a_second_go_out() {
        let mut source = Source::new(CIRCUIT, SourceSettings { minimum: 0, ..SETTINGS });
        source.receive(&answer(0));
        let (cells, rm_cells) = run(&mut source, 0, SECOND);
        assert_eq!((cells, rm_cells.iter().filter(|sent| sent.1.header.clp()).count()), (10, 10));
    }

    #[test]
    fn a_late_poll_makes_up_for_no_more_than_its_allowance() {
        let mut source =
            Source::new(CIRCUIT, SourceSettings { catch_up: 3 * MILLISECOND, ..SETTINGS });
        source.send(0);
        assert_eq!(std::iter::from_fn(|| source.send(50 * MILLISECOND)).count(), 4);
    }

    #[test]
    fn the_destination_reports_the_last_data_cells_congestion_once() {
        let mut destination = Destination::default();
        let forward = Rm { explicit_rate: 1_000, current_rate: 500, ..Rm::default() };
        assert_eq!(destination.receive(&Cell::new(CIRCUIT.with_efci(), [0; 48])), None);
        for congested in [true, false] {
            let backward = Rm { backward: true, congested, ..forward }.to_cell(CIRCUIT);
            assert_eq!(destination.receive(&forward.to_cell(CIRCUIT)), Some(backward));
            assert_eq!(destination.receive(&backward), None);
        }
    }
}
