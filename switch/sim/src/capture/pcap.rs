//! Classic pcap: read in either byte order and resolution, written in nanoseconds.

use super::{END_OF_TIME, Format, LONGEST_PACKET, Oddities, Raw, Record, Stop};
use crate::input::Input;
use pcap_file::pcap::PcapParser;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{Endianness, PcapError, TsResolution};
use ratewire_pipelines::time::{MICROSECOND, SECOND, Time};
use std::io::{self, BufRead, BufReader, Read, Write};

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;

pub(super) fn is_pcap(head: &[u8]) -> bool {
    matches!(
        head,
        [0xa1, 0xb2, 0xc3, 0xd4, ..]
            | [0xd4, 0xc3, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, ..]
    )
}

struct Pcap {
    input: BufReader<Input>,
    header: PcapHeader,
}

pub(super) fn open(mut input: Input) -> Result<Box<dyn Format>, Stop> {
    let mut bytes = [0; FILE_HEADER];
    input.read_exact(&mut bytes)?;
    let header = PcapParser::new(&bytes)?.1.header();
    Ok(Box::new(Pcap { input: BufReader::new(input), header }))
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        PcapError::IoError(error).into()
    }
}

/// The 32-bit words that `bytes` starts with; zero past its end.
pub(super) fn words<const N: usize>(bytes: &[u8], order: Endianness) -> [u32; N] {
    let word = match order {
        Endianness::Big => u32::from_be_bytes,
        Endianness::Little => u32::from_le_bytes,
    };
    std::array::from_fn(|index| bytes.as_chunks().0.get(index).copied().map_or(0, word))
}

impl Format for Pcap {
    // The library's reader calls a damaged length an early end, which would lose the rest unsaid.
    fn next(&mut self, _: &mut Oddities) -> Result<Option<Raw>, Stop> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut bytes = [0; RECORD_HEADER];
        self.input.read_exact(&mut bytes)?;
        let [seconds, fraction, captured, length] = words(&bytes, self.header.endianness);
        if captured as usize > LONGEST_PACKET {
            return Err(Stop::Fault(format!("the file is damaged (a record of {captured} B)")));
        }
        let mut data = vec![0; captured as usize];
        self.input.read_exact(&mut data)?;
        let tick = match self.header.ts_resolution {
            TsResolution::MicroSecond => MICROSECOND,
            TsResolution::NanoSecond => 1,
        };
        let time = Time::from(seconds) * SECOND + Time::from(fraction) * tick;
        // If bit 26 of the link type is set, its top four bits count 16-bit words of FCS.
        let link = u32::from(self.header.datalink);
        let fcs = if link & (1 << 26) == 0 { 0 } else { 2 * (link >> 28) as usize };
        Ok(Some(Raw {
            link_type: link as u16,
            fcs,
            record: Record { time, length: length as usize, data },
        }))
    }
}

/// Writes Ethernet frames as nanosecond pcap.
pub struct Writer<W: Write>(PcapWriter<W>);

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> io::Result<Self> {
        Self::with_resolution(output, TsResolution::NanoSecond)
    }

    /// For programs that know only the original format.
    pub fn in_microseconds(output: W) -> io::Result<Self> {
        Self::with_resolution(output, TsResolution::MicroSecond)
    }

    fn with_resolution(output: W, ts_resolution: TsResolution) -> io::Result<Self> {
        let header = PcapHeader {
            snaplen: 262_144,
            ts_resolution,
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        PcapWriter::with_header(output, header).map(Self).map_err(io_error)
    }

    /// `time` counts from the Unix epoch.
    pub fn write(&mut self, time: Time, frame: &[u8]) -> io::Result<()> {
        if time > END_OF_TIME {
            return Err(io::Error::other("pcap has no time stamps after 2106"));
        }
        let packet =
            PcapPacket::new(std::time::Duration::from_nanos(time), frame.len() as u32, frame);
        self.0.write_packet(&packet).map(drop).map_err(io_error)
    }

    pub fn finish(self) -> io::Result<W> {
        let mut output = self.0.into_writer();
        output.flush().map(|()| output)
    }
}

fn io_error(error: PcapError) -> io::Error {
    match error {
        PcapError::IoError(error) => error,
        other => io::Error::other(other),
    }
}
