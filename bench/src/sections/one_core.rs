//! Packet rates between a source in memory and a null sink.

use super::{Settings, heading, row};
use crate::case::Contender::{self, Bare, Hrr, Rcsp, RteSched, Testpmd};
use crate::case::{Case, Frames};
use crate::measure::Samples;
use anyhow::Result;
use ratewire_sim::plot::Plot;

const SHAPERS: [Contender; 3] = [Rcsp, Hrr, RteSched];
/// Fewer connections would need queues of thousands of frames. With more, each has so low a rate
/// that rte_sched falls far short of it, and a ratio would flatter us.
const BACKLOGGED: std::ops::RangeInclusive<u32> = 64..=8192;

fn shaper_heading(title: &str, first_column: &str) {
    heading(
        title,
        &[first_column, "RCSP", "HRR", "rte_sched", "RCSP / rte_sched", "HRR / rte_sched"],
    );
}

fn shaper_row(label: String, [rcsp, hrr, peer]: &[Samples; 3]) {
    row([
        label,
        rcsp.millions(),
        hrr.millions(),
        peer.millions(),
        rcsp.ratio_to(peer),
        hrr.ratio_to(peer),
    ]);
}

pub fn shaping(settings: &Settings) -> Result<()> {
    let mut plot = Plot::new("One core, 64-byte frames", "Connections", "Mpps");
    plot.log_x();
    for (regime, is_backlogged) in [("in contract", false), ("backlogged", true)] {
        shaper_heading(&format!("Mpps, {regime}"), "Connections");
        let mut rows = Vec::new();
        let is_comparable = |count: &&u32| !is_backlogged || BACKLOGGED.contains(*count);
        for &connections in settings.connections.iter().filter(is_comparable) {
            let cases = SHAPERS.map(|contender| settings.case(contender, connections));
            let samples = if is_backlogged {
                settings.effort.backlogged(cases)
            } else {
                settings.effort.within_contract(cases)
            }?;
            shaper_row(connections.to_string(), &samples);
            rows.push((f64::from(connections), samples));
        }
        for (index, contender) in SHAPERS.into_iter().enumerate() {
            let name = format!("{}, {regime}", contender.name());
            let points = rows
                .iter()
                .map(|(connections, samples)| (*connections, samples[index].median() / 1e6));
            plot.marked(&name, points);
        }
    }
    if let Some(path) = &settings.plot {
        std::fs::write(path, plot.svg()?)?;
    }
    Ok(())
}

pub fn limit(settings: &Settings) -> Result<()> {
    heading(
        "Beside forwarding alone, 64 connections",
        &["", "Mpps", "Of bare forwarding", "Of testpmd"],
    );
    let contenders = [Bare, Testpmd, Rcsp, Hrr];
    let samples = settings
        .effort
        .within_contract(contenders.map(|contender| settings.case(contender, 64)))?;
    for (contender, own) in contenders.iter().zip(&samples) {
        row([
            contender.name().into(),
            own.millions(),
            own.ratio_to(&samples[0]),
            own.ratio_to(&samples[1]),
        ]);
    }
    Ok(())
}

pub fn schedulers(settings: &Settings) -> Result<()> {
    let [a, b, c, d, e, f] = Contender::OURS;
    let contenders = [a, b, c, d, e, f, RteSched];
    heading(
        "Mpps of every scheduler, within contract",
        &[&["Connections"], &contenders.map(Contender::name)[..]].concat(),
    );
    for &connections in &settings.connections {
        let samples = settings
            .effort
            .within_contract(contenders.map(|contender| settings.case(contender, connections)))?;
        row([connections.to_string()].into_iter().chain(samples.iter().map(Samples::millions)));
    }
    Ok(())
}

pub fn sizes(settings: &Settings) -> Result<()> {
    let case = |contender, frames| Case { frames, ..settings.case(contender, 64) };
    shaper_heading("Mpps by frame size, 64 connections", "Frames");
    for frames in [Frames::Imix, Frames::Large] {
        shaper_row(
            frames.name().into(),
            &settings.effort.within_contract(SHAPERS.map(|contender| case(contender, frames)))?,
        );
    }
    heading(
        "Million cells a second, 64 circuits",
        &["", "64 B frames", "1 cell a frame", "28 cells a frame", "28 cells / frames"],
    );
    for contender in [Rcsp, Hrr] {
        let kinds = [Frames::Small, Frames::Cells, Frames::PackedCells];
        let [frames, single, packed] =
            settings.effort.within_contract(kinds.map(|frames| case(contender, frames)))?;
        row([
            contender.name().into(),
            frames.millions(),
            single.millions(),
            packed.millions(),
            packed.ratio_to(&frames),
        ]);
    }
    Ok(())
}

pub fn without_hugepages(settings: &Settings) -> Result<()> {
    shaper_heading("Mpps without hugepages, within contract", "Connections");
    for &connections in &settings.connections {
        let cases = SHAPERS.map(|contender| Case::new(contender, connections, false));
        shaper_row(connections.to_string(), &settings.effort.within_contract(cases)?);
    }
    Ok(())
}

pub fn overheads(settings: &Settings) -> Result<()> {
    heading(
        "Scraping and a second worker, RCSP",
        &["Connections", "Mpps", "Scraped once a second", "Ratio", "Two workers", "Ratio"],
    );
    for connections in [64, settings.most_connections()] {
        let plain = settings.case(Rcsp, connections);
        let cases = [plain, Case { scraped: true, ..plain }, Case { two_workers: true, ..plain }];
        let [plain, scraped, two] = settings.effort.within_contract(cases)?;
        let of_plain = [scraped, two].map(|other| [other.millions(), other.ratio_to(&plain)]);
        row([connections.to_string(), plain.millions()]
            .into_iter()
            .chain(of_plain.into_iter().flatten()));
    }
    Ok(())
}
