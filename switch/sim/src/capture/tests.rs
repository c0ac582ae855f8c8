use super::*;
use std::io::{Cursor, Write};

fn read(bytes: Vec<u8>) -> Result<(Vec<Record>, Oddities), Error> {
    let mut reader = Reader::new(Input::new(Cursor::new(bytes), "test")?)?;
    Ok((reader.by_ref().collect::<Result<_, _>>()?, reader.oddities))
}

fn record(time: Time, data: &[u8]) -> Record {
    Record { time, length: data.len(), data: data.to_vec() }
}

fn written(records: &[Record]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    records.iter().for_each(|record| writer.write(record.time, &record.data).unwrap());
    writer.finish().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// Builds files by hand, in one byte order.
#[derive(Clone, Copy)]
struct Order(fn(u32) -> [u8; 4]);

const LITTLE: Order = Order(u32::to_le_bytes);
const BIG: Order = Order(u32::to_be_bytes);

impl Order {
    fn words(self, words: &[u32]) -> Vec<u8> {
        words.iter().copied().flat_map(self.0).collect()
    }

    fn halves(self, first: u32, second: u32) -> u32 {
        if self.0(1)[0] == 1 { second << 16 | first } else { first << 16 | second }
    }

    /// One packet at 7 s and 5 ticks.
    fn pcap(self, magic: u32, link: u32, data: &[u8], length: u32) -> Vec<u8> {
        let head = [magic, self.halves(2, 4), 0, 0, 96, link, 7, 5, data.len() as u32, length];
        [self.words(&head), data.to_vec()].concat()
    }

    fn block(self, kind: u32, fields: &[u32], data: &[u8]) -> Vec<u8> {
        let mut body = [self.words(fields), data.to_vec()].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, &[0x1a2b_3c4d, self.halves(1, 0), !0, !0], &[])
    }

    fn interface(self, link: u32, option: u32, value: &[u8]) -> Vec<u8> {
        self.block(1, &[self.halves(link, 0), 0, self.halves(option, value.len() as u32)], value)
    }

    fn packet(self, interface: u32, ticks: u32, data: &[u8]) -> Vec<u8> {
        self.block(6, &[interface, 0, ticks, data.len() as u32, data.len() as u32], data)
    }
}

const MICROS: u32 = 0xa1b2_c3d4;
const NANOS: u32 = 0xa1b2_3c4d;

#[test]
fn pcap_is_read_in_either_byte_order_and_resolution() {
    for order in [LITTLE, BIG] {
        for (magic, time) in [(MICROS, 7_000_005_000), (NANOS, 7_000_000_005)] {
            let file = order.pcap(magic, 1, b"frame", 5);
            let expected = (vec![record(time, b"frame")], Oddities::default());
            assert_eq!(read(gzip(&file)).unwrap(), expected);
            assert_eq!(read(file).unwrap(), expected);
        }
    }
}

#[test]
fn the_writer_gives_little_endian_nanosecond_pcap() {
    let head = LITTLE.words(&[NANOS, 0x0004_0002, 0, 0, 262_144, 1, 7, 5, 2, 2]);
    assert_eq!(written(&[record(7_000_000_005, b"ab")]), [&head[..], b"ab"].concat());
}

#[test]
fn each_pcapng_interface_keeps_its_own_clock() {
    let file = [
        LITTLE.section(),
        LITTLE.interface(1, 2, b"\xff is not UTF-8"),
        LITTLE.interface(1, 9, &[9]),
        LITTLE.interface(1, 9, &[0x80 | 10]),
        LITTLE.interface(127, 0, &[]),
        LITTLE.packet(0, 3, b"micro"),
        LITTLE.packet(1, 3, b"nano"),
        LITTLE.block(5, &[0, 0, 0], &[]),
        LITTLE.packet(2, 512, b"binary"),
        LITTLE.packet(3, 1, b"radio"),
        BIG.section(),
        BIG.interface(1, 14, &2i64.to_be_bytes()),
        BIG.packet(0, 1, b"offset"),
    ];
    let (records, oddities) = read(file.concat()).unwrap();
    let expected = [
        record(3, b"nano"),
        record(3_000, b"micro"),
        record(500_000_000, b"binary"),
        record(2_000_001_000, b"offset"),
    ];
    assert_eq!(records, expected);
    assert_eq!((oddities.interfaces, oddities.reordered, oddities.skipped), (4, 1, 1));
}

#[test]
fn packets_are_sorted_and_equal_times_keep_their_order() {
    let file = [record(9, b"d"), record(5, b"c"), record(5, b"b"), record(1, b"a")];
    let (records, oddities) = read(written(&file)).unwrap();
    assert_eq!(records, [3, 1, 2, 0].map(|index| file[index].clone()));
    assert_eq!(oddities.reordered, 3);
}

#[test]
fn disorder_beyond_the_window_is_refused() {
    let mut file = vec![record(9, &[0; 1 << 18]); REORDER_BYTES >> 18];
    file.push(record(1, b"early"));
    assert!(read(written(&file)).unwrap_err().cause.contains("reordercap"));
}

#[test]
fn a_cut_off_packet_keeps_its_length() {
    let (mut records, oddities) = read(LITTLE.pcap(MICROS, 1, b"ab", 4)).unwrap();
    assert_eq!((records.remove(0).into_frame(), oddities.cut_off), (b"ab\0\0".to_vec(), 1));
}

#[test]
fn a_declared_fcs_is_taken_off() {
    let pcap = LITTLE.pcap(MICROS, 2 << 28 | 1 << 26 | 1, b"frameFCS!", 9);
    let pcapng =
        [LITTLE.section(), LITTLE.interface(1, 13, &[4]), LITTLE.packet(0, 0, b"frameFCS!")];
    for file in [pcap, pcapng.concat()] {
        assert_eq!(read(file).unwrap().0.remove(0).into_frame(), b"frame");
    }
}

#[test]
fn a_truncated_last_record_loses_only_itself() {
    let pcap = written(&[record(0, b"whole"), record(1, b"last")]);
    let pcapng = [
        BIG.section(),
        BIG.interface(1, 0, &[]),
        BIG.packet(0, 0, b"whole"),
        BIG.packet(0, 1, b"last"),
    ];
    for (file, last_record) in [(pcap, 20), (pcapng.concat(), 36)] {
        for missing in 1..last_record {
            let (records, oddities) = read(file[..file.len() - missing].to_vec()).unwrap();
            assert_eq!((records, oddities.truncated), (vec![record(0, b"whole")], true));
        }
    }
}

#[test]
fn other_link_types_get_an_ethernet_header() {
    let cooked = b"\0\0\0\x01\0\x06SOURCE\0\0\x86\xdd\x60ip";
    let cooked_2 = b"\x86\xdd\0\0\0\0\0\x02\0\x01\0\x06SOURCE\0\0\x60ip";
    for (link, data, source) in [
        (113, &cooked[..], b"SOURCE"),
        (276, cooked_2, b"SOURCE"),
        (101, b"\x60ip", &[0; 6]),
        (0, b"\x1e\0\0\0\x60ip", &[0; 6]),
    ] {
        let (mut records, _) = read(LITTLE.pcap(MICROS, link, data, data.len() as u32)).unwrap();
        assert_eq!(
            records.remove(0).into_frame(),
            [&[0; 6], &source[..], b"\x86\xdd\x60ip"].concat()
        );
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let mut long_record = written(&[record(0, b"a"), record(0, b"b")]);
    long_record[24 + 17 + 11] = 0x7f;
    for (file, cause) in [
        (Vec::new(), "the file is empty"),
        (b"534\n134\n".to_vec(), "not a capture"),
        (b"\x28\xb5\x2f\xfd".to_vec(), "zstd"),
        (written(&[])[..10].to_vec(), "ends inside its header"),
        (LITTLE.pcap(MICROS, 105, b"radio", 5), "link type 105"),
        (LITTLE.pcap(MICROS, 1, b"a", u32::MAX), "over the limit"),
        (long_record, "packet 2: the file is damaged"),
        ([BIG.section(), BIG.packet(0, 0, b"a")].concat(), "unknown interface"),
        ([BIG.section(), BIG.block(3, &[1], b"a")].concat(), "no time stamp"),
    ] {
        assert!(read(file).unwrap_err().cause.contains(cause), "{cause}");
    }
}
