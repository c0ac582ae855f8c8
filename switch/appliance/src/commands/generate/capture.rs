//! The generator under a virtual clock, writing captures.

use crate::atomic_file::{AtomicFile, is_same};
use crate::commands::replay::{port_and_file, unwritable};
use crate::failure::Failure;
use ratewire_config::load::Load;
use ratewire_hosts::load::{Generator, Report};
use ratewire_hosts::source::Pattern;
use ratewire_sim::capture::Writer;
use std::io::BufWriter;
use std::path::Path;

/// By port, the file that it goes to.
fn files<'a>(load: &Load, args: &'a super::Args) -> Result<Vec<Option<&'a Path>>, Failure> {
    let mut files = vec![None; load.ports.len()];
    for target in &args.write {
        let (port, file) = port_and_file(&load.as_switch(), target)?;
        let refuse = |cause| Err(Failure::bad_input(format!("--write {target}: {cause}")));
        if load.ports[port.index()].atm.as_ref().is_some_and(|atm| atm.pseudowire.is_none()) {
            return refuse("the port sends bare cells, and a capture holds frames");
        }
        let mut taken = files.iter().flatten().copied().chain([args.load.as_path()]);
        if taken.any(|other| is_same(other, file)) || files[port.index()].replace(file).is_some() {
            return refuse("the port or the file is named twice");
        }
    }
    Ok(files)
}

/// Leaves out the flows of other ports, and makes the rest send-only.
fn select(
    load: &mut Load,
    patterns: &[Pattern],
    files: &[Option<&Path>],
) -> Result<Vec<Pattern>, String> {
    let mut selected = Vec::new();
    for (mut flow, pattern) in std::mem::take(&mut load.flows).into_iter().zip(patterns) {
        if load.port_index(&flow.from).and_then(|port| files[port]).is_none() {
            continue;
        }
        if flow.abr.is_some() {
            return Err(format!("flow `{}`: an ABR source needs a switch to answer it", flow.name));
        }
        if *pattern == Pattern::UNLIMITED && flow.count.is_none() {
            return Err(format!(
                "flow `{}`: a capture needs a `load`, `source` or `count`",
                flow.name
            ));
        }
        flow.to = None;
        load.flows.push(flow);
        selected.push(pattern.clone());
    }
    Ok(selected)
}

pub fn write(mut load: Load, patterns: &[Pattern], args: &super::Args) -> Result<Report, Failure> {
    let files = files(&load, args)?;
    let patterns = select(&mut load, patterns, &files).map_err(Failure::BadInput)?;
    let begin = if args.microseconds { Writer::in_microseconds } else { Writer::new };
    let mut outputs = Vec::new();
    for (port, &file) in files.iter().enumerate() {
        let Some(file) = file else { continue };
        let writer = AtomicFile::create(file).map(BufWriter::new).and_then(begin);
        outputs.push((port, file, writer.map_err(|error| unwritable(file, error))?));
    }
    let mut generator = Generator::new(0, &load, &patterns, load.seed);
    let mut now = 0;
    while generator.advance(now).is_none() {
        for (port, file, writer) in &mut outputs {
            let mut written = Ok(());
            generator.transmit(now, *port, 1, |frame| written = writer.write(now, frame));
            written.map_err(|error| unwritable(file, error))?;
        }
        now = generator.next_wake(now).max(now);
    }
    for (_, file, writer) in outputs {
        let committed = writer.finish().and_then(|out| out.into_inner()?.commit());
        committed.map_err(|error| unwritable(file, error))?;
    }
    Ok(generator.report())
}
