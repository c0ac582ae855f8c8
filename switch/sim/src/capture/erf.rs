//! Endace's Extensible Record Format, for cells. It has no file header.
//!
//! A record is a little-endian time stamp in 32.32 seconds, a type, flags, and three big-endian 16-bit numbers: its
//! length, a loss count, and the length on the wire. Extension headers of eight bytes may follow.

use super::{Format, Oddities, Raw, Record, Stop, link};
use crate::input::Input;
use ratewire_pipelines::time::{SECOND, Time};
use ratewire_pipelines::wire::aal5;
use ratewire_pipelines::wire::cell::{CELL_BYTES, Cell, Header, PACKED_CELL_BYTES, PAYLOAD_BYTES};
use std::io::{BufRead, BufReader, Read};

const HEADER_BYTES: usize = 16;
/// What capture cards write for a cell, padding included.
pub const RECORD_BYTES: usize = 80;
const TYPE_CELL: u8 = 3;
/// A cell header, then a whole PDU.
const TYPE_AAL5: u8 = 4;
const TYPE_METADATA: u8 = 27;
const TYPE_PADDING: u8 = 48;
const EXTENSION_FOLLOWS: u8 = 0x80;

pub(super) fn is_erf(head: &[u8]) -> bool {
    let Some(&[.., kind, _, high, low, _, _, _, _]) = head.first_chunk::<HEADER_BYTES>() else {
        return false;
    };
    matches!(kind & !EXTENSION_FOLLOWS, TYPE_CELL | TYPE_AAL5 | TYPE_METADATA)
        && usize::from(u16::from_be_bytes([high, low])) >= HEADER_BYTES + 4
}

/// The record of a cell. `time` counts from the Unix epoch.
pub fn record(time: Time, cell: &Cell) -> [u8; RECORD_BYTES] {
    let stamp = (u128::from(time) << 32).div_ceil(SECOND.into()).try_into().unwrap_or(u64::MAX);
    let mut bytes = [0; RECORD_BYTES];
    bytes[..8].copy_from_slice(&stamp.to_le_bytes());
    bytes[8..HEADER_BYTES].copy_from_slice(&[
        TYPE_CELL,
        0,
        0,
        RECORD_BYTES as u8,
        0,
        0,
        0,
        CELL_BYTES as u8,
    ]);
    bytes[HEADER_BYTES..][..PACKED_CELL_BYTES].copy_from_slice(&cell.to_packed());
    bytes
}

/// A file of records, each of which it gives as pcap and pcapng would.
struct File(BufReader<Input>);

pub(super) fn open(input: Input) -> Box<dyn Format> {
    Box::new(File(BufReader::new(input)))
}

fn damaged(length: usize) -> Stop {
    Stop::Fault(format!("the file is damaged (an ERF record of {length} B)"))
}

impl Format for File {
    fn next(&mut self, _: &mut Oddities) -> Result<Option<Raw>, Stop> {
        if self.0.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut header = [0; HEADER_BYTES];
        self.0.read_exact(&mut header)?;
        let [stamp @ .., _, _, high, low, _, _, _, _] = header;
        let time = ((u128::from(u64::from_le_bytes(stamp)) * u128::from(SECOND)) >> 32) as Time;
        let length = usize::from(u16::from_be_bytes([high, low]));
        let mut data = header.to_vec();
        data.resize(length, 0);
        self.0.read_exact(data.get_mut(HEADER_BYTES..).ok_or_else(|| damaged(length))?)?;
        Ok(Some(Raw { link_type: link::ERF, fcs: 0, record: Record { time, length, data } }))
    }
}

/// Turns another format's ERF records into their cells, and leaves other packets as they are.
struct Cells {
    inner: Box<dyn Format>,
    /// Those of the latest record that are yet to be given, and its time.
    cells: std::vec::IntoIter<Cell>,
    time: Time,
}

pub(super) fn unpacking(inner: Box<dyn Format>) -> Box<dyn Format> {
    Box::new(Cells { inner, cells: Vec::new().into_iter(), time: 0 })
}

impl Format for Cells {
    fn next(&mut self, oddities: &mut Oddities) -> Result<Option<Raw>, Stop> {
        loop {
            if let Some(cell) = self.cells.next() {
                let record =
                    Record { time: self.time, length: CELL_BYTES, data: cell.to_line().into() };
                return Ok(Some(Raw { link_type: link::ERF, fcs: 0, record }));
            }
            match self.inner.next(oddities)? {
                Some(Raw { link_type: link::ERF, record, .. }) => {
                    (self.cells, self.time) =
                        (cells_of(&record.data, oddities)?.into_iter(), record.time);
                }
                other => return Ok(other),
            }
        }
    }
}

fn cells_of(record: &[u8], oddities: &mut Oddities) -> Result<Vec<Cell>, Stop> {
    let damaged = || damaged(record.len());
    let (&[.., kind, _, _, _, _, _, wire_high, wire_low], mut body) =
        record.split_first_chunk::<HEADER_BYTES>().ok_or_else(damaged)?;
    let mut marker = kind;
    while marker & EXTENSION_FOLLOWS != 0 {
        let (extension, after) = body.split_first_chunk::<8>().ok_or_else(damaged)?;
        (body, marker) = (after, extension[0]);
    }
    let kind = kind & !EXTENSION_FOLLOWS;
    let count = match kind {
        TYPE_CELL => 1,
        TYPE_AAL5 => {
            (usize::from(u16::from_be_bytes([wire_high, wire_low])) / PAYLOAD_BYTES).max(1)
        }
        TYPE_METADATA | TYPE_PADDING => return Ok(Vec::new()),
        _ => {
            return Err(Stop::Fault(format!("ERF type {kind} is neither a cell (3) nor AAL5 (4)")));
        }
    };
    let (header, payloads) = body.split_first_chunk().ok_or_else(damaged)?;
    let header = Header(u32::from_be_bytes(*header));
    oddities.cut_off += u64::from(payloads.len() < count * PAYLOAD_BYTES);
    let mut payloads = payloads.to_vec();
    payloads.resize(count * PAYLOAD_BYTES, 0);
    let mut cells: Vec<_> = aal5::segment(&payloads, header).collect();
    if kind == TYPE_CELL || !header.is_user_data() {
        cells.iter_mut().for_each(|cell| cell.header = header);
    }
    Ok(cells)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::Reader;

    const CELL: Cell = Cell::new(Header::new(10, 103).with_clp(true), [7; 48]);

    fn read(bytes: Vec<u8>) -> Result<Vec<(Time, Cell)>, String> {
        let mut reader =
            Reader::new(Input::new(std::io::Cursor::new(bytes), "t.erf").unwrap()).unwrap();
        assert!(reader.holds_cells().map_err(|error| error.to_string())?);
        let cell = |record: Record| (record.time, Cell::from_line(&record.data).unwrap());
        reader.map(|record| record.map(cell).map_err(|error| error.to_string())).collect()
    }

    #[test]
    fn a_record_has_the_golden_bytes_and_keeps_every_nanosecond() {
        let golden = [0, 0, 0, 0x80, 1, 0, 0, 0, 3, 0, 0, 80, 0, 0, 0, 53, 0, 0xa0, 6, 0x71, 7];
        assert_eq!(record(1_500_000_000, &CELL)[..21], golden);
        let cells: Vec<_> =
            (0..1000).map(|n| (1_700_000_000 * SECOND + n * 999_983, CELL)).collect();
        assert_eq!(
            read(cells.iter().flat_map(|(time, cell)| record(*time, cell)).collect()),
            Ok(cells)
        );
    }

    #[test]
    fn an_aal5_record_behind_an_extension_header_is_cut_into_cells() {
        let header = [0, 0, 0, 0, 0, 0, 0, 0, 0x84, 4, 0, 124, 0, 0, 0, 100];
        let cells = read([&header[..], &[1; 8], &[0, 0xa0, 6, 0x70], &[7; 96]].concat()).unwrap();
        let expected =
            [0, 1].map(|pti| (0, Cell::new(Header::new(10, 103).with_pti(pti), [7; 48])));
        assert_eq!(cells, expected);
    }

    #[test]
    fn records_inside_pcap_are_cells_too() {
        let mut writer = crate::capture::Writer::new(Vec::new()).unwrap();
        writer.write(7, &record(0, &CELL)).unwrap();
        let mut file = writer.finish().unwrap();
        file[20] = link::ERF as u8;
        assert_eq!(read(file), Ok(vec![(7, CELL)]));
    }

    #[test]
    fn damage_is_named_and_a_cut_off_last_record_left_out() {
        let good = record(0, &CELL);
        assert_eq!(read([&good[..], &good[..40]].concat()), Ok(vec![(0, CELL)]));
        for (offset, value, cause) in
            [(11, 8, "packet 2: the file is damaged"), (8, 2, "ERF type 2")]
        {
            let mut bad = good;
            bad[offset] = value;
            assert!(read([good, bad].concat()).unwrap_err().contains(cause));
        }
    }
}
