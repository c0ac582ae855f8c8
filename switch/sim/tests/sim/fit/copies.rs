//! As many copies as `fit` says, all in step, through a switch.

use super::{LINK, ten_minutes_of_jurassic_park};
use ratewire_config::{Config, ConnectionConfig, Duration, Match, Rate};
use ratewire_hosts::source::{PacketSize, Pattern, Source};
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::pseudowire::{Encapsulation, Frame};
use ratewire_sim::VirtualSwitch;
use ratewire_sim::fit::{Contract, Fit, Model, Workload};

const FIRST_VCI: u16 = 32;

fn switch_with(fit: &Fit, contract: &Contract, delay: Duration, copies: u64) -> Config {
    let copy = |copy: u16| ConnectionConfig {
        matches: Match { vpi: Some(1), vci: Some(FIRST_VCI + copy), ..Match::default() },
        traffic: Some(contract.traffic.clone()),
        ..ConnectionConfig::new(format!("copy{copy}"), "link", "link")
    };
    let connections = (0..copies as u16).map(copy).collect();
    Config { ports: vec![fit.port(contract.model, delay)], connections, ..Config::default() }
}

/// Plays the frames on every circuit at once. The longest delay comes from times in the cells.
fn longest_delay(config: &Config, frames: &[u64]) -> u64 {
    let mut switch = VirtualSwitch::new(config).unwrap();
    let (mut offered, mut delivered, mut longest) = (0, 0, 0);
    let mut wire = |_, packet: VecPacket, _, end: u64| {
        for cell in Frame::parse(&packet.0).unwrap().cells(true).unwrap().iter() {
            longest = longest.max(end - u64::from_be_bytes(*cell.payload.first_chunk().unwrap()));
            delivered += 1;
        }
    };
    let video = Pattern::Video { frames: frames.into(), frames_per_second: 25.0, first_frame: 0 };
    for packet in Source::new(video, PacketSize::CELL, 0..frames.len() as u64 * 40_000_000, 0) {
        let mut payload = [0; 48];
        payload[..8].copy_from_slice(&packet.at.to_be_bytes());
        let circuits = (FIRST_VCI..).take(config.connections.len());
        let cells: Vec<_> = circuits.map(|vci| Cell::new(Header::new(1, vci), payload)).collect();
        switch.run_until(packet.at, &mut wire);
        for packed in cells.chunks(28) {
            switch.receive(
                packet.at,
                PortId(0),
                VecPacket(Encapsulation::new(16).frame(0, packed)),
            );
        }
        offered += cells.len();
    }
    switch.drain(&mut wire);
    assert_eq!(delivered, offered);
    assert!(switch.switch().legs().all(|leg| switch.statistics(leg).late == 0));
    longest
}

/// The run of frames that builds the greatest backlog on a `copies`th of the link, and the two after.
fn hardest_run(frames: &[u64], link: Rate, copies: u64) -> &[u64] {
    let served = link.0 as f64 / 424.0 / 25.0 / copies as f64;
    let (mut backlog, mut start, mut worst) = (0.0, 0, (f64::MIN, 0, 0));
    for (index, bytes) in frames.iter().enumerate() {
        if backlog <= 0.0 {
            (backlog, start) = (0.0, index);
        }
        backlog += bytes.div_ceil(48) as f64 - served;
        if backlog > worst.0 {
            worst = (backlog, start, index);
        }
    }
    &frames[worst.1..frames.len().min(worst.2 + 3)]
}

/// Says how much of the RCSP bound the token bucket's copies took.
fn assert_none_is_late(frames: &[u64], link: Rate, delay: Duration, models: &[Model]) -> f64 {
    let workload = Workload::of_trace(frames, 25.0, None).unwrap();
    let fit = Fit::new(&workload, link);
    let mut used = 0.0;
    for contract in fit.contracts(delay).iter().filter(|contract| models.contains(&contract.model))
    {
        let Contract { model, channels, .. } = *contract;
        assert!(
            VirtualSwitch::new(&switch_with(&fit, contract, delay, channels + 1)).is_err(),
            "{model}: one more fits"
        );
        let config = switch_with(&fit, contract, delay, channels);
        let longest = longest_delay(&config, hardest_run(frames, link, channels));
        let bound = if model == Model::StopAndGo { 2 * delay.0 } else { delay.0 };
        assert!(longest <= bound, "{channels} copies of {model} took {longest} ns of {bound}");
        if model == Model::TokenBucket {
            used = longest as f64 / bound as f64;
        }
    }
    used
}

#[test]
fn no_cell_is_late_under_any_model() {
    let frames: Vec<u64> =
        (0..60u64).map(|n| if n % 12 == 0 { 9_000 } else { 900 + n * n * 37 % 2_500 }).collect();
    for delay in [5, 50] {
        let used =
            assert_none_is_late(&frames, Rate::mbit(34), Duration::millis(delay), Model::ALL);
        assert!(used > 0.5, "the count is slack: {used} of {delay} ms");
    }
}

#[test]
fn no_cell_of_the_public_trace_is_late() {
    let Some(frames) = ten_minutes_of_jurassic_park() else { return };
    for delay in [10, 40, 63, 100] {
        let used = assert_none_is_late(
            &frames,
            LINK,
            Duration::millis(delay),
            &[Model::TokenBucket, Model::StopAndGo],
        );
        println!("{delay} ms: {used:.3} of the bound");
        assert!(used > 0.5, "the count is slack: {used} of {delay} ms");
    }
}
