//! Random admitted configurations under worst-case bursts, cheats and floods, half of them with groups, with late polls, stalls and changes in
//! place. No conforming packet may be lost, reordered or misrouted, or be late outside a stall and its recovery.
//!
//! `CAMPAIGN=100000` sets their number, and `CAMPAIGN_SEED` the first seed.

mod bottlenecks;
mod run;
mod scenario;
mod sender;
mod verdict;

use ratewire_config::SchedulerKind;
use run::Run;
use verdict::Tally;

const IN_CI: u64 = 1_000;

/// Best-effort ports promise little, so each gets one run in eighteen.
fn kind_of(seed: u64) -> SchedulerKind {
    SchedulerKind::ALL[match seed % 18 {
        turn @ ..16 => turn % 4,
        turn => turn - 12,
    } as usize]
}

/// Says what was being run if a test fails.
struct Context(u64, Run);

impl Drop for Context {
    fn drop(&mut self) {
        let Self(seed, Run { rig, stalls, changes, poll, .. }) = self;
        if std::thread::panicking() {
            let config = rig.switch.switch().config().to_yaml().unwrap();
            println!(
                "seed {seed}, poll {poll:?}, stalls {stalls:?}, {changes} changes, to\n{config}"
            );
        }
    }
}

#[test]
fn no_conforming_packet_is_lost_reordered_or_late_outside_a_stall() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (first, count) =
        (setting("CAMPAIGN_SEED").unwrap_or(0), setting("CAMPAIGN").unwrap_or(IN_CI));
    let mut tallies = [Tally::default(); SchedulerKind::ALL.len()];
    for seed in first..first + count {
        let mut context = Context(seed, Run::draw(seed, kind_of(seed)));
        context.1.play();
        context.1.judge(&mut tallies[kind_of(seed) as usize]);
    }
    for (kind, tally) in SchedulerKind::ALL.iter().zip(tallies) {
        println!("{kind}: {tally:.4?}");
    }
    // Sources that never came near a bound, and stalls that made nothing late, would prove nothing.
    let is_telling = |tally: &Tally| {
        tally.closest > 0.9
            && tally.late > 0
            && tally.changes > 0
            && tally.closest_at_ceilings > 0.5
    };
    assert!(count < IN_CI || tallies[..4].iter().all(is_telling));
}
