//! Fuzz targets. Each takes any bytes, and panics if a parser does or if what it gives is wrong.

mod cells;
mod files;
mod frames;
mod script;
mod transfer;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "frames", run: frames::frames, seeds: frames::frame_seeds },
    Target { name: "trunk", run: frames::trunk, seeds: frames::trunk_seeds },
    Target { name: "control", run: frames::control, seeds: frames::control_seeds },
    Target { name: "cells", run: cells::cells, seeds: cells::cell_seeds },
    Target { name: "pseudowire", run: cells::pseudowire, seeds: cells::pseudowire_seeds },
    Target { name: "aal5", run: cells::aal5, seeds: cells::aal5_seeds },
    Target { name: "rm", run: cells::rm, seeds: cells::rm_seeds },
    Target { name: "oam", run: cells::oam, seeds: cells::oam_seeds },
    Target { name: "transfer", run: transfer::transfer, seeds: transfer::seeds },
    Target { name: "units", run: files::units, seeds: files::unit_seeds },
    Target { name: "traces", run: files::traces, seeds: files::trace_seeds },
    Target { name: "captures", run: files::captures, seeds: files::capture_seeds },
    Target { name: "configs", run: files::configs, seeds: files::config_seeds },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_target_takes_its_seeds_whole_and_cut_short() {
        for target in TARGETS {
            let seeds = (target.seeds)();
            assert!(!seeds.is_empty(), "{}", target.name);
            for seed in seeds {
                [0, seed.len() / 2, seed.len()]
                    .into_iter()
                    .for_each(|end| (target.run)(&seed[..end]));
            }
        }
    }
}
