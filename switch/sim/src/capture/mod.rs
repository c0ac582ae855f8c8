//! Captures in and out. Reading streams, so a capture's size costs no memory.

pub mod erf;
mod link;
mod pcap;
mod pcapng;
#[cfg(test)]
mod tests;

pub use pcap::Writer;

use crate::input::Input;
use pcap_file::PcapError;
use ratewire_config::{Duration, Error};
use ratewire_pipelines::time::Time;
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::io::ErrorKind;
use std::path::Path;

/// Packets are put in time order within this many bytes of the capture.
pub const REORDER_BYTES: usize = 64 << 20;
/// The longest packet. Segmentation offload makes packets of up to 512 KiB.
pub const LONGEST_PACKET: usize = 1 << 20;
/// Packets of a capture that is read whole, by `fit` or a simulated source.
pub const MOST_ARRIVALS: usize = 1 << 24;
/// The end of pcap's time stamps, in 2106.
const END_OF_TIME: Time = (u32::MAX as Time) * 1_000_000_000;

/// An Ethernet frame without its FCS or, from ERF, a cell of 53 bytes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    /// Since the Unix epoch.
    pub time: Time,
    /// The length on the wire.
    pub length: usize,
    /// Shorter than `length` if the capture cut the packet off.
    pub data: Vec<u8>,
}

impl Record {
    /// The frame at its full length, with zeros for what was cut off.
    pub fn into_frame(mut self) -> Vec<u8> {
        self.data.resize(self.length, 0);
        self.data
    }
}

/// What was odd about a capture, as far as it has been read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Oddities {
    pub reordered: u64,
    pub cut_off: u64,
    /// Packets of another link type, which were given an Ethernet header.
    pub converted: u64,
    /// Packets of link types that we cannot read, and those types.
    pub skipped: u64,
    pub skipped_types: BTreeSet<u16>,
    pub interfaces: usize,
    pub truncated: bool,
}

impl Oddities {
    /// A sentence for each, to show the user.
    pub fn notes(&self) -> Vec<String> {
        let Self { reordered, cut_off, converted, skipped, skipped_types, interfaces, truncated } =
            self;
        let notes = [
            (*interfaces > 1, format!("the packets of {interfaces} interfaces are merged")),
            (*reordered > 0, format!("packets out of time order, now sorted: {reordered}")),
            (
                *cut_off > 0,
                format!("packets cut off, now filled with zeros to their length: {cut_off}"),
            ),
            (*converted > 0, format!("packets given an Ethernet header: {converted}")),
            (
                *skipped > 0,
                format!("packets skipped for their link type {skipped_types:?}: {skipped}"),
            ),
            (*truncated, "the file ends inside a record, which is left out".into()),
        ];
        notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)).collect()
    }
}

/// Why a format's reader stops early.
enum Stop {
    Truncated,
    Fault(String),
}

impl From<PcapError> for Stop {
    fn from(error: PcapError) -> Self {
        match error {
            PcapError::IoError(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Self::Truncated
            }
            PcapError::IoError(error) => Self::Fault(error.to_string()),
            other => Self::Fault(format!("the file is damaged ({other})")),
        }
    }
}

/// A packet as its file has it.
struct Raw {
    link_type: u16,
    /// Bytes of FCS that end the packet.
    fcs: usize,
    record: Record,
}

trait Format {
    fn next(&mut self, oddities: &mut Oddities) -> Result<Option<Raw>, Stop>;
}

/// The records of a capture, in time order. Equal times keep the file's order.
pub struct Reader {
    name: String,
    /// None once the file has ended.
    format: Option<Box<dyn Format>>,
    /// Each record with its number in the file.
    window: BinaryHeap<Reverse<(Time, u64, Record)>>,
    window_bytes: usize,
    packets: u64,
    latest_read: Time,
    latest_given: Time,
    oddities: Oddities,
    /// The first packet decides.
    holds_cells: Option<bool>,
}

/// Whether a file that starts so is a capture.
pub fn is_capture(head: &[u8]) -> bool {
    pcap::is_pcap(head) || pcapng::is_pcapng(head) || erf::is_erf(head)
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::new(Input::open(path)?)
    }

    pub fn new(input: Input) -> Result<Self, Error> {
        let name = input.name().to_owned();
        let format = match input.head() {
            head if pcap::is_pcap(head) => pcap::open(input),
            head if pcapng::is_pcapng(head) => pcapng::open(input),
            head if erf::is_erf(head) => Ok(erf::open(input)),
            [] => Err(Stop::Fault("the file is empty".into())),
            _ => Err(Stop::Fault(
                "this is not a capture in pcap or pcapng format, nor cells in ERF".into(),
            )),
        };
        let format = format.map_err(|stop| match stop {
            Stop::Truncated => Error::new(&name, "the file ends inside its header"),
            Stop::Fault(cause) => Error::new(&name, cause),
        })?;
        Ok(Self {
            name,
            format: Some(erf::unpacking(format)),
            window: BinaryHeap::new(),
            window_bytes: 0,
            packets: 0,
            latest_read: 0,
            latest_given: 0,
            oddities: Oddities::default(),
            holds_cells: None,
        })
    }

    pub fn holds_cells(&mut self) -> Result<bool, Error> {
        self.fill_window().map_err(|cause| Error::new(&self.name, cause))?;
        Ok(self.holds_cells == Some(true))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn oddities(&self) -> &Oddities {
        &self.oddities
    }

    /// Every remaining packet's time and length.
    pub fn arrivals(&mut self) -> Result<Vec<(Time, u32)>, Error> {
        let arrival =
            |record: Result<Record, _>| record.map(|record| (record.time, record.length as u32));
        let arrivals: Vec<_> =
            self.take(MOST_ARRIVALS + 1).map(arrival).collect::<Result<_, _>>()?;
        if arrivals.len() > MOST_ARRIVALS {
            let cause = format!("the capture is over the limit of {MOST_ARRIVALS} packets");
            return Err(Error::new(&self.name, cause));
        }
        Ok(arrivals)
    }

    fn fill_window(&mut self) -> Result<(), String> {
        while self.window_bytes < REORDER_BYTES
            && let Some(format) = &mut self.format
        {
            let number = self.packets + 1;
            let place = |cause| format!("packet {number}: {cause}");
            match format.next(&mut self.oddities) {
                Ok(Some(raw)) => self.admit(raw).map_err(place)?,
                Err(Stop::Fault(cause)) => return Err(place(cause)),
                end => {
                    self.oddities.truncated = end.is_err();
                    self.format = None;
                }
            }
        }
        match self.oddities.skipped_types.first() {
            Some(link_type) if self.oddities.skipped == self.packets => Err(format!(
                "link type {link_type} cannot be read; Ethernet, Linux cooked, raw IP and loopback can"
            )),
            _ => Ok(()),
        }
    }

    fn admit(&mut self, raw: Raw) -> Result<(), String> {
        self.packets += 1;
        let Raw { link_type, fcs, mut record } = raw;
        record.length = record.length.max(record.data.len());
        if record.length > LONGEST_PACKET {
            return Err(format!("a length of {} B is over the limit of 1 MiB", record.length));
        } else if record.time > END_OF_TIME {
            return Err("the time stamp is not between 1970 and 2106".into());
        } else if record.time < self.latest_given {
            return Err(format!(
                "the time stamp goes back over more than {} MiB of packets, by {} at least; \
                 sort the file with `reordercap`",
                REORDER_BYTES >> 20,
                Duration(self.latest_given - record.time)
            ));
        }
        record.length = record.length.saturating_sub(fcs);
        record.data.truncate(record.length);
        let is_cell = link_type == link::ERF;
        let is_other_kind = *self.holds_cells.get_or_insert(is_cell) != is_cell;
        if is_other_kind || !(is_cell || link_type == link::ETHERNET) {
            if is_other_kind || !link::to_ethernet(link_type, &mut record) {
                self.oddities.skipped += 1;
                self.oddities.skipped_types.insert(link_type);
                return Ok(());
            }
            self.oddities.converted += 1;
        }
        self.oddities.cut_off += u64::from(record.data.len() < record.length);
        self.oddities.reordered += u64::from(record.time < self.latest_read);
        self.latest_read = self.latest_read.max(record.time);
        self.window_bytes += footprint(&record);
        self.window.push(Reverse((record.time, self.packets, record)));
        Ok(())
    }
}

fn footprint(record: &Record) -> usize {
    record.data.len() + size_of::<(Time, u64, Record)>()
}

impl Iterator for Reader {
    type Item = Result<Record, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.format.is_some()
            && let Err(cause) = self.fill_window()
        {
            self.format = None;
            self.window.clear();
            return Some(Err(Error::new(&self.name, cause)));
        }
        let Reverse((time, _, record)) = self.window.pop()?;
        self.window_bytes -= footprint(&record);
        self.latest_given = time;
        Some(Ok(record))
    }
}
