//! Captures through a switch under the virtual clock.

use crate::VirtualSwitch;
use crate::capture::{Reader, Record};
use crate::cells::CellLine;
use ratewire_config::Error;
use ratewire_pipelines::Time;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The inputs' records as one sequence in time order. Ties go to the input that is listed first.
struct Merge<'a> {
    inputs: &'a mut [(PortId, Reader)],
    heads: BinaryHeap<Reverse<(Time, usize, Record)>>,
}

impl<'a> Merge<'a> {
    fn new(inputs: &'a mut [(PortId, Reader)]) -> Result<Self, Error> {
        let mut merge = Self { inputs, heads: BinaryHeap::new() };
        (0..merge.inputs.len()).try_for_each(|input| merge.advance(input))?;
        Ok(merge)
    }

    fn advance(&mut self, input: usize) -> Result<(), Error> {
        let record = self.inputs[input].1.next().transpose()?;
        self.heads.extend(record.map(|record| Reverse((record.time, input, record))));
        Ok(())
    }

    fn next(&mut self) -> Result<Option<(usize, Record)>, Error> {
        let Some(Reverse((_, input, record))) = self.heads.pop() else { return Ok(None) };
        self.advance(input)?;
        Ok(Some((input, record)))
    }
}

/// The line over which an input's cells reach their port, if it holds cells.
fn line_for(
    switch: &VirtualSwitch,
    port: PortId,
    reader: &mut Reader,
) -> Result<Option<CellLine>, Error> {
    let line = switch.switch().port_plans().get(port.index()).and_then(CellLine::of);
    let cause = match (reader.holds_cells()?, line) {
        (true, None) => "the file holds ATM cells, and its port is not ATM",
        (false, Some(line)) if !line.has_frames() => {
            "a UDP port takes cells in ERF, and the file holds frames"
        }
        (holds_cells, _) => return Ok(line.filter(|_| holds_cells)),
    };
    Err(Error::new(reader.name(), cause))
}

/// Feeds a new switch each record at its time stamp, and runs it until its queues are empty.
/// `output` gets each frame with the start of its transmission, on the captures' timeline.
pub fn replay<E: From<Error>>(
    switch: &mut VirtualSwitch,
    inputs: &mut [(PortId, Reader)],
    mut output: impl FnMut(PortId, Time, &[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let ways =
        inputs.iter_mut().map(|(port, reader)| Ok((*port, line_for(switch, *port, reader)?)));
    let ways = ways.collect::<Result<Vec<_>, Error>>()?;
    let mut records = Merge::new(inputs)?;
    // The switch starts with the first record, or its timers would first tick through decades.
    let origin = records.heads.peek().map_or(0, |Reverse((time, ..))| *time);
    loop {
        let next = records.next()?;
        let mut written = Ok(());
        let wire = |port, packet: VecPacket, start: Time, _| {
            if written.is_ok() {
                written = output(port, origin.saturating_add(start), &packet.0);
            }
        };
        let Some((input, record)) = next else {
            switch.drain(wire);
            return written;
        };
        // All that arrive at one instant are queued before the scheduler chooses among them.
        let now = record.time - origin;
        if let Some(before) = now.checked_sub(1) {
            switch.run_until(before, wire);
        }
        written?;
        let (port, line) = ways[input];
        let packed = line.and_then(|line| Some(line.packet(&Cell::from_line(&record.data).ok()?)));
        switch.receive(now, port, VecPacket(packed.unwrap_or_else(|| record.into_frame())));
    }
}
