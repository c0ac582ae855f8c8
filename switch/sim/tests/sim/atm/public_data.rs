use super::*;
use ratewire_pipelines::wire::{aal5, crc};
use ratewire_sim::capture::Reader;
use std::path::{Path, PathBuf};

fn shared(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(name);
    if !path.exists() {
        println!("skipped: there is no {}", path.display());
    }
    Some(path).filter(|path| path.exists())
}

fn unhex(text: &str) -> Vec<u8> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

#[test]
fn every_crc_vector_passes() {
    let Some(path) = shared("crc-vectors.txt") else { return };
    let text = std::fs::read_to_string(path).unwrap();
    let vectors: Vec<_> =
        text.lines().filter(|line| !line.starts_with('#') && !line.is_empty()).collect();
    assert!(vectors.len() >= 12);
    for line in vectors {
        let [kind, _, input, expected] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let (input, expected) = (unhex(input), unhex(expected));
        let computed: Vec<u8> = match kind {
            "aal5_pdu" | "crc32" => crc::crc32(&input).to_be_bytes().into(),
            "crc10_bytes" => crc::crc10(&input).to_be_bytes().into(),
            "hec" => vec![crc::hec(&input)],
            "crc10_cell" => {
                let mut payload = [&input[..], &[0xff; 2]].concat().try_into().unwrap();
                crc::seal_crc10(&mut payload);
                payload[46..].into()
            }
            _ => panic!("unknown kind: {line}"),
        };
        assert_eq!(computed, expected, "{line}");
        if kind == "aal5_pdu" {
            assert_eq!(
                aal5::open(&[&input[..], &expected].concat(), aal5::Crcs::Standard),
                Ok(&input[..40])
            );
        }
    }
}

#[test]
fn the_public_cells_switch_with_none_lost_changed_or_reordered() {
    let Some(path) = shared("captures/atm-cells-wand.erf") else { return };
    let mut rig = Rig::new(
        &[],
        &[
            "name: busy, from: udp, to: pw, match: {vpi: 10, vci: 103}, rewrite: {vpi: 1, vci: 40}",
            "name: quiet, from: udp, to: pw, match: {vpi: 10, vci: 102}",
            "name: path, from: udp, to: pw, match: {vpi: 3}, rewrite: {vpi: 4}",
        ],
    );
    Reader::open(&path)
        .unwrap()
        .map(Result::unwrap)
        .for_each(|record| rig.packet(record.time, "udp", record.data));
    rig.finish();

    // Read apart from our own reader: the file's records are all of 80 bytes.
    let file = std::fs::read(path).unwrap();
    let recorded =
        || file.chunks(80).map(|record| Cell::from_packed(record[16..].first_chunk().unwrap()));
    let switched = rig.cells("pw");
    assert_eq!(switched.len(), 31_249);
    for (before, after, count) in
        [((10, 103), (1, 40), 31_241), ((10, 102), (10, 102), 2), ((3, 102), (4, 102), 6)]
    {
        let of = |cell: Cell, circuit| {
            ((cell.header.vpi(), cell.header.vci()) == circuit)
                .then_some((cell.header.0 & 0xf, cell.payload))
        };
        let expected: Vec<_> = recorded().filter_map(|cell| of(cell, before)).collect();
        assert_eq!(expected.len(), count);
        assert!(switched.iter().filter_map(|&cell| of(cell, after)).eq(expected), "{before:?}");
    }
}
