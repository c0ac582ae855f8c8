//! The frames of a case: every connection equally often, in random order.

use crate::case::{Case, LABEL, UDP_PORT, address_of, circuit_of};
use anyhow::Result;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::pseudowire::Encapsulation;
use ratewire_sim::capture::Writer;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

/// The order repeats after this many frames, or after one for each connection if that is more.
const LEAST_FRAMES: usize = 1024;

pub fn frames(case: &Case) -> Vec<Vec<u8>> {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let per_frame = case.frames.cells_per_frame().unwrap_or(1);
    let mut order = Vec::new();
    while order.len() < LEAST_FRAMES * per_frame {
        let start = order.len();
        order.extend(0..case.connections);
        order[start..].shuffle(&mut random);
    }
    if case.frames.cells_per_frame().is_some() {
        return order.chunks(per_frame).map(pseudowire_frame).collect();
    }
    let mut lengths: Vec<usize> =
        case.frames.lengths().iter().copied().cycle().take(order.len()).collect();
    lengths.shuffle(&mut random);
    order
        .into_iter()
        .zip(lengths)
        .map(|(connection, length)| udp_frame(connection, length))
        .collect()
}

pub fn write_capture(case: &Case, path: &Path) -> Result<()> {
    let mut writer = Writer::new(BufWriter::new(File::create(path)?))?;
    frames(case).iter().try_for_each(|frame| writer.write(0, frame))?;
    Ok(writer.finish()?.flush()?)
}

fn udp_frame(connection: u32, length: usize) -> Vec<u8> {
    let [ip_length, udp_length] = [14, 34].map(|before| ((length - before) as u16).to_be_bytes());
    let port = UDP_PORT.to_be_bytes();
    let ethernet = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0];
    let ip = [
        &[0x45, 0][..],
        &ip_length,
        &[0, 0, 0, 0, 64, 17, 0, 0, 198, 19, 0, 1],
        &address_of(connection).octets(),
    ];
    let mut frame = [&ethernet[..], &ip.concat(), &port, &port, &udp_length].concat();
    frame.resize(length, 0);
    frame
}

fn pseudowire_frame(connections: &[u32]) -> Vec<u8> {
    let cell = |&connection: &u32| {
        let (vpi, vci) = circuit_of(connection);
        Cell { header: Header::new(vpi, vci), payload: [0; 48] }
    };
    Encapsulation::new(LABEL).frame(0, &connections.iter().map(cell).collect::<Vec<_>>())
}
