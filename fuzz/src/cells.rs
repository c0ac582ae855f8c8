//! Cells, pseudowires, AAL5, RM and OAM. No fuzzer guesses a CRC, so most inputs are given theirs.

use crate::frames::udp_frame;
use crate::script::{self, ATM, Step, steps};
use ratewire_pipelines::Time;
use ratewire_pipelines::wire::cell::{Cell, Header, PAYLOAD_BYTES, pti, vci};
use ratewire_pipelines::wire::oam::{Defect, END_OF_FLOW, Loopback, Oam};
use ratewire_pipelines::wire::pseudowire::{Encapsulation, Frame};
use ratewire_pipelines::wire::rm::Rm;
use ratewire_pipelines::wire::{aal5, cell_trunk, crc, rfc2684};

const LABEL: u32 = 100;
const POLICED: Header = Header::new(1, 32);
const ABR: Header = Header::new(1, 33);
const EARLY_DISCARD: Header = Header::new(1, 34);
/// The circuits of switches/atm.yaml that end in each encapsulation.
const ENDPOINTS: [(Header, rfc2684::Encapsulation); 4] = [
    (Header::new(2, 32), rfc2684::Encapsulation::LlcBridged),
    (Header::new(2, 33), rfc2684::Encapsulation::LlcRouted),
    (Header::new(2, 34), rfc2684::Encapsulation::VcMuxBridged),
    (Header::new(2, 35), rfc2684::Encapsulation::VcMuxRouted),
];
const PATH: u16 = 3;

type Packet = (Time, &'static str, Vec<u8>);

fn pick<T: Copy, const N: usize>(choice: u8, among: [T; N]) -> T {
    among[usize::from(choice) % N]
}

fn on_wire(at: Time, port: &'static str, cells: &[Cell]) -> Packet {
    (at, port, Encapsulation::new(LABEL).frame(0, cells))
}

pub fn cells(input: &[u8]) {
    let datagram = |step: Step| {
        let mut bytes = step.bytes.to_vec();
        if step.choice < 0x80 && bytes.len() > 4 {
            bytes[4] = crc::hec(&bytes[..4]);
        }
        if let Ok(cell) = Cell::from_line(&bytes) {
            assert_eq!(cell.to_line()[..], bytes);
            assert_eq!(Cell::from_packed(&cell.to_packed()), cell);
        }
        (step.at, pick(step.choice, ["udp", "udp-trunk"]), bytes)
    };
    ATM.feed(steps(input).map(datagram));
}

pub fn cell_seeds() -> Vec<Vec<u8>> {
    let line = Cell::new(POLICED, [7; PAYLOAD_BYTES]).to_line().to_vec();
    vec![script::write([(0, line.clone()), (1, [line, vec![0, 0, 1, 0]].concat())])]
}

pub fn pseudowire(input: &[u8]) {
    for Step { bytes, .. } in steps(input) {
        let inner = cell_trunk::split(bytes).map_or(bytes, |(inner, _)| inner);
        let Ok(frame) = Frame::parse(inner) else { continue };
        for control_word in [false, true] {
            let Ok(packed) = frame.cells(control_word) else { continue };
            let cells: Vec<Cell> = packed.iter().collect();
            let written = Encapsulation { control_word, ..Encapsulation::new(frame.label) }
                .frame(packed.sequence, &cells);
            let again = Frame::parse(&written).and_then(|frame| frame.cells(control_word));
            assert_eq!(
                again.map(|again| (again.sequence, again.packed)),
                Ok((packed.sequence, packed.packed))
            );
        }
    }
    let packet =
        |step: Step| (step.at, pick(step.choice, ["wire", "bare", "trunk"]), step.bytes.to_vec());
    ATM.feed(steps(input).map(packet));
}

/// From the next hop of port `bare`, to its address.
const ARP_REQUEST: &[u8] =
    b"\xff\xff\xff\xff\xff\xff\x02\0\0\0\0\x99\x08\x06\0\x01\x08\0\x06\x04\0\x01\
    \x02\0\0\0\0\x99\xc0\0\x02\x02\0\0\0\0\0\0\xc0\0\x02\x01";
const ECHO_REQUEST: &[u8] =
    b"\x02\x49\xc0\0\x02\x01\x02\0\0\0\0\x99\x08\0\x45\0\0\x1f\0\x01\0\0\x40\x01\xf6\xd9\
    \xc0\0\x02\x02\xc0\0\x02\x01\x08\0\x33\x9b\0\x01\0\x01abc";

pub fn pseudowire_seeds() -> Vec<Vec<u8>> {
    let cells = [POLICED, ABR, EARLY_DISCARD, Header::new(PATH, 99)]
        .map(|header| Cell::new(header, [7; PAYLOAD_BYTES]));
    let plain = Encapsulation::new(LABEL);
    let bare = Encapsulation { control_word: false, vlan: Some(5), outer_label: Some(20), ..plain };
    let mut trunk = plain.frame(1, &cells[..1]);
    cell_trunk::insert_header(&mut trunk);
    trunk[cell_trunk::COUNT_OFFSET + 1] = 1;
    trunk.extend([0, 0, 1, 0]);
    vec![
        script::write([(0, plain.frame(1, &cells)), (0, plain.frame(3, &cells[..1]))]),
        script::write([(1, bare.frame(0, &cells[..2]))]),
        script::write([(2, trunk)]),
        script::write([ARP_REQUEST, ECHO_REQUEST].map(|frame| (1, frame.to_vec()))),
    ]
}

/// A choice's low bits pick the circuit. The next say whether the bytes are a packet, a whole PDU, or
/// a frame to segment, and the top one loses the last cell.
pub fn aal5(input: &[u8]) {
    let packet = |Step { at, choice, bytes }| {
        let (circuit, _) = pick(choice, ENDPOINTS);
        let mut pdu = bytes.to_vec();
        match (choice >> 2) & 3 {
            0 | 1 if aal5::seal(&mut pdu).is_ok() && !bytes.is_empty() => {
                assert_eq!(aal5::open(&pdu, aal5::Crcs::Standard), Ok(bytes));
            }
            2 => return (at, pick(choice, ["lan0", "lan1", "lan2", "lan3"]), pdu),
            _ => {
                let (strict, lenient) = (
                    aal5::open(bytes, aal5::Crcs::Standard),
                    aal5::open(bytes, aal5::Crcs::Dynamips),
                );
                assert!(strict.is_err() || strict == lenient);
            }
        }
        pdu.resize(pdu.len().next_multiple_of(PAYLOAD_BYTES), 0);
        let mut cells: Vec<Cell> = aal5::segment(&pdu, circuit).collect();
        cells.truncate(cells.len().saturating_sub(usize::from(choice >> 7)));
        on_wire(at, "wire", &cells)
    };
    ATM.feed(steps(input).map(packet));
}

pub fn aal5_seeds() -> Vec<Vec<u8>> {
    let seed = |(choice, (_, encapsulation)): (u8, (Header, rfc2684::Encapsulation))| {
        let mut packet = Vec::new();
        encapsulation.wrap(&udp_frame(&[]), &mut packet).expect("IPv4 is carried");
        script::write([
            (choice, packet.clone()),
            (choice | 8, udp_frame(&[])),
            (choice | 0x80, packet),
        ])
    };
    (0..).zip(ENDPOINTS).map(seed).collect()
}

/// The step's bytes as a cell's payload, with the right CRC-10 unless the choice's top bit is set.
fn sealed(step: Step, header: Header) -> Cell {
    let mut payload = std::array::from_fn(|index| step.bytes.get(index).copied().unwrap_or(0));
    if step.choice < 0x80 {
        crc::seal_crc10(&mut payload);
    }
    Cell::new(header, payload)
}

pub fn rm(input: &[u8]) {
    let headers = [
        ABR.with_pti(pti::RESOURCE_MANAGEMENT),
        ABR,
        ABR.with_efci(),
        ENDPOINTS[0].0.with_pti(pti::RESOURCE_MANAGEMENT),
        ENDPOINTS[0].0.with_efci(),
        POLICED.with_pti(pti::RESOURCE_MANAGEMENT),
        Header::new(PATH, vci::RESOURCE_MANAGEMENT).with_pti(pti::RESOURCE_MANAGEMENT),
    ];
    let packet = |step: Step| {
        let cell = sealed(step, pick(step.choice >> 1, headers));
        if let Some(rm) = Rm::read(&cell) {
            assert_eq!(Rm::read(&rm.to_cell(ABR)), Some(rm));
        }
        on_wire(step.at, pick(step.choice, ["wire", "far"]), &[cell])
    };
    ATM.feed(steps(input).map(packet));
}

pub fn rm_seeds() -> Vec<Vec<u8>> {
    let rm = |backward| {
        Rm { backward, explicit_rate: 10_000, current_rate: 500, ..Rm::default() }
            .to_cell(ABR)
            .payload
            .to_vec()
    };
    vec![script::write([
        (0, rm(false)),
        (2, vec![]),
        (1, rm(true)),
        (1, rm(false)),
        (0, rm(true)),
        (6, rm(false)),
        (6, rm(true)),
    ])]
}

pub fn oam(input: &[u8]) {
    let packet = |step: Step| {
        let (f5, f4) = pick(
            step.choice,
            [(pti::OAM_END_TO_END, vci::OAM_END_TO_END), (pti::OAM_SEGMENT, vci::OAM_SEGMENT)],
        );
        let headers = [
            POLICED.with_pti(f5),
            ENDPOINTS[1].0.with_pti(f5),
            Header::new(PATH, f4),
            Header::new(2, f4),
        ];
        let cell = sealed(step, pick(step.choice >> 1, headers));
        if let Some(oam) = Oam::parse(&cell.payload) {
            assert_eq!(Oam::parse(&oam.cell(cell.header).payload), Some(oam));
        }
        on_wire(step.at, pick(step.choice >> 3, ["wire", "far"]), &[cell])
    };
    ATM.feed(steps(input).map(packet));
}

pub fn oam_seeds() -> Vec<Vec<u8>> {
    let loopback =
        Oam::Loopback(Loopback { request: true, tag: 1, location: END_OF_FLOW, source: [1; 16] });
    let seed =
        |oam: Oam| script::write((0..8).map(|choice| (choice, oam.cell(POLICED).payload.to_vec())));
    [loopback, Oam::Ais(Defect::UNSPECIFIED), Oam::Rdi(Defect::UNSPECIFIED), Oam::Continuity]
        .map(seed)
        .into()
}
