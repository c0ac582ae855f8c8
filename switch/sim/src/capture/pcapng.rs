//! pcapng. Each interface has its own link type and clock, and each section its own byte order.
//!
//! The blocks are read here, because `pcap-file` 2 takes every time stamp for nanoseconds, and
//! refuses a whole file over an option that we do not need.

use super::pcap::words;
use super::{Format, Oddities, Raw, Record, Stop};
use crate::input::Input;
use pcap_file::Endianness;
use pcap_file::pcapng::blocks::{
    ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK, PACKET_BLOCK, SECTION_HEADER_BLOCK,
    SIMPLE_PACKET_BLOCK,
};
use ratewire_pipelines::time::{SECOND, Time};
use std::io::{BufRead, BufReader, Read};

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const LONGEST_BLOCK: usize = 16 << 20;
const MOST_INTERFACES: usize = 1 << 16;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_FCS_LENGTH: u16 = 13;
const OPTION_TIME_OFFSET: u16 = 14;

pub(super) fn is_pcapng(head: &[u8]) -> bool {
    let [kind, _, magic] = words(head, Endianness::Big);
    kind == SECTION_HEADER_BLOCK && [magic, magic.swap_bytes()].contains(&BYTE_ORDER_MAGIC)
}

struct Pcapng {
    input: BufReader<Input>,
    order: Endianness,
    interfaces: Vec<Interface>,
}

struct Interface {
    link_type: u16,
    fcs: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

pub(super) fn open(input: Input) -> Result<Box<dyn Format>, Stop> {
    let mut file =
        Pcapng { input: BufReader::new(input), order: Endianness::Big, interfaces: Vec::new() };
    file.block()?;
    Ok(Box::new(file))
}

fn damaged(how: &str) -> Stop {
    Stop::Fault(format!("the file is damaged ({how})"))
}

impl Pcapng {
    /// The next block's type and body.
    fn block(&mut self) -> Result<(u32, Vec<u8>), Stop> {
        let mut block = vec![0; 12];
        self.input.read_exact(&mut block)?;
        if let [SECTION_HEADER_BLOCK, _, magic] = words(&block, Endianness::Big) {
            self.order =
                if magic == BYTE_ORDER_MAGIC { Endianness::Big } else { Endianness::Little };
            self.interfaces.clear();
        }
        let [kind, length] = words(&block, self.order);
        if !(12..=LONGEST_BLOCK).contains(&(length as usize)) || length % 4 != 0 {
            return Err(damaged(&format!("a block of {length} B")));
        }
        block.resize(length as usize, 0);
        self.input.read_exact(&mut block[12..])?;
        if words(&block.split_off(length as usize - 4), self.order) != [length] {
            return Err(damaged("a block's two lengths differ"));
        }
        block.drain(..8);
        Ok((kind, block))
    }

    /// A word's two 16-bit fields, in the file's order.
    fn halves(&self, bytes: &[u8]) -> (u16, u16) {
        let [word] = words(bytes, self.order);
        let (high, low) = ((word >> 16) as u16, word as u16);
        if self.order == Endianness::Big { (high, low) } else { (low, high) }
    }

    fn interface(&self, body: &[u8]) -> Result<Interface, Stop> {
        let link_type = self.halves(body).0;
        let mut interface =
            Interface { link_type, fcs: 0, ticks_per_second: 1_000_000, offset_seconds: 0 };
        let mut options =
            body.get(8..).ok_or_else(|| damaged("an interface block is too short"))?;
        while let Some((head, rest)) = options.split_at_checked(4) {
            let (code, length) = self.halves(head);
            match (code, rest.get(..length.into()).unwrap_or_default()) {
                (OPTION_RESOLUTION, &[power @ ..0x80]) => {
                    interface.ticks_per_second = 10u128.saturating_pow(power.into());
                }
                (OPTION_RESOLUTION, &[power]) => interface.ticks_per_second = 1 << (power & 0x7f),
                // The specification counts bits, and its own example counts bytes.
                (OPTION_FCS_LENGTH, &[count]) => {
                    interface.fcs = usize::from(if count < 8 { count } else { count / 8 });
                }
                (OPTION_TIME_OFFSET, value) => {
                    let read = if self.order == Endianness::Big {
                        i64::from_be_bytes
                    } else {
                        i64::from_le_bytes
                    };
                    interface.offset_seconds = value.try_into().map_or(0, read);
                }
                _ => {}
            }
            options = rest.get(usize::from(length).next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(interface)
    }

    fn packet(&self, kind: u32, body: &[u8]) -> Result<Raw, Stop> {
        let [id, high, low, captured, length] = words(body, self.order);
        let id = if kind == PACKET_BLOCK { self.halves(body).0.into() } else { id };
        let interface =
            self.interfaces.get(id as usize).ok_or_else(|| damaged("an unknown interface"))?;
        let data = body.get(20..20 + captured as usize);
        let data = data.ok_or_else(|| damaged("a packet is longer than its block"))?.to_vec();
        let ticks = u128::from(high) << 32 | u128::from(low);
        let nanos = (ticks * u128::from(SECOND) / interface.ticks_per_second) as i128;
        let time = nanos + i128::from(interface.offset_seconds) * i128::from(SECOND);
        let record =
            Record { time: time.try_into().unwrap_or(Time::MAX), length: length as usize, data };
        Ok(Raw { link_type: interface.link_type, fcs: interface.fcs, record })
    }
}

impl Format for Pcapng {
    fn next(&mut self, oddities: &mut Oddities) -> Result<Option<Raw>, Stop> {
        while !self.input.fill_buf()?.is_empty() {
            match self.block()? {
                (kind @ (ENHANCED_PACKET_BLOCK | PACKET_BLOCK), body) => {
                    return self.packet(kind, &body).map(Some);
                }
                (SIMPLE_PACKET_BLOCK, _) => {
                    return Err(Stop::Fault(
                        "it is a simple packet block, with no time stamp".into(),
                    ));
                }
                (INTERFACE_DESCRIPTION_BLOCK, _) if self.interfaces.len() == MOST_INTERFACES => {
                    return Err(Stop::Fault(format!("the limit is {MOST_INTERFACES} interfaces")));
                }
                (INTERFACE_DESCRIPTION_BLOCK, body) => {
                    self.interfaces.push(self.interface(&body)?);
                    oddities.interfaces = oddities.interfaces.max(self.interfaces.len());
                }
                _ => {}
            }
        }
        Ok(None)
    }
}
