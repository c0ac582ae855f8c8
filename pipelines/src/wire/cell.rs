//! The ATM cell (ITU-T I.361), kept without its header error control byte.

use super::crc;

/// Bytes of a cell on an ATM line, and what a cell counts in rates and contracts.
pub const CELL_BYTES: usize = 53;
/// Bytes of a cell on a pseudowire, which leaves the HEC out.
pub const PACKED_CELL_BYTES: usize = 52;
pub const PAYLOAD_BYTES: usize = 48;

/// Payload type indicators above those of user data.
pub mod pti {
    pub const OAM_SEGMENT: u8 = 4;
    pub const OAM_END_TO_END: u8 = 5;
    pub const RESOURCE_MANAGEMENT: u8 = 6;
    pub const RESERVED: u8 = 7;
}

/// Channels that carry the management cells of their path.
pub mod vci {
    pub const OAM_SEGMENT: u16 = 3;
    pub const OAM_END_TO_END: u16 = 4;
    pub const RESOURCE_MANAGEMENT: u16 = 6;
}

const CLP: u32 = 1;
const END_OF_PACKET: u32 = 1 << 1;
const EFCI: u32 = 1 << 2;
const NOT_USER_DATA: u32 = 1 << 3;
const PTI: u32 = 0b1110;
const VCI: u32 = 0x000f_fff0;
const VPI: u32 = 0xfff0_0000;
const GFC: u32 = 0xf000_0000;

/// The first four bytes of a cell, read as at an NNI: 12 bits of VPI.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Header(pub u32);

impl Header {
    /// The header of a user cell in the middle of a packet. Bits of `vpi` above 12 are lost.
    #[inline]
    pub const fn new(vpi: u16, vci: u16) -> Self {
        Self((vpi as u32) << 20 | (vci as u32) << 4)
    }

    #[inline]
    pub const fn vpi(self) -> u16 {
        (self.0 >> 20) as u16
    }

    #[inline]
    pub const fn vci(self) -> u16 {
        (self.0 >> 4) as u16
    }

    #[inline]
    pub const fn pti(self) -> u8 {
        ((self.0 & PTI) >> 1) as u8
    }

    #[inline]
    pub const fn clp(self) -> bool {
        self.0 & CLP != 0
    }

    #[inline]
    pub const fn is_user_data(self) -> bool {
        self.0 & NOT_USER_DATA == 0
    }

    /// True for user data on a channel above those that manage a path: nearly every cell.
    #[inline]
    pub const fn is_plain(self) -> bool {
        self.is_user_data() && self.vci() > vci::RESOURCE_MANAGEMENT
    }

    /// True for the last cell of an AAL5 packet. PTI 5 is odd too, but ends nothing.
    #[inline]
    pub const fn ends_packet(self) -> bool {
        self.0 & (NOT_USER_DATA | END_OF_PACKET) == END_OF_PACKET
    }

    /// True for a user cell that met congestion.
    #[inline]
    pub const fn efci(self) -> bool {
        self.0 & (NOT_USER_DATA | EFCI) == EFCI
    }

    /// VPI and VCI alone, with payload type and priority cleared.
    #[inline]
    pub const fn circuit(self) -> Self {
        Self(self.0 & (VPI | VCI))
    }

    /// The VPI alone.
    #[inline]
    pub const fn path(self) -> Self {
        Self(self.0 & VPI)
    }

    /// This header on the VPI and VCI of `other`.
    #[inline]
    pub const fn on_circuit(self, other: Self) -> Self {
        Self(self.0 & !(VPI | VCI) | other.circuit().0)
    }

    /// This header on the VPI of `other`.
    #[inline]
    pub const fn on_path(self, other: Self) -> Self {
        Self(self.0 & !VPI | other.path().0)
    }

    #[inline]
    pub const fn with_pti(self, pti: u8) -> Self {
        Self(self.0 & !PTI | ((pti as u32) << 1) & PTI)
    }

    #[inline]
    pub const fn with_clp(self, clp: bool) -> Self {
        Self(self.0 & !CLP | clp as u32)
    }

    /// Marks a user cell as having met congestion. Other cells have no such bit and stay as they are.
    #[inline]
    pub const fn with_efci(self) -> Self {
        if self.is_user_data() { Self(self.0 | EFCI) } else { self }
    }

    /// Clears the four bits that a UNI uses for flow control and not for the VPI.
    #[inline]
    pub const fn without_gfc(self) -> Self {
        Self(self.0 & !GFC)
    }
}

impl std::fmt::Debug for Header {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{} pti {} clp {}", self.vpi(), self.vci(), self.pti(), u8::from(self.clp()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Cell {
    pub header: Header,
    pub payload: [u8; PAYLOAD_BYTES],
}

/// Why a datagram is not a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellError {
    Length,
    Hec,
}

impl Default for Cell {
    fn default() -> Self {
        Self::new(Header::default(), [0; PAYLOAD_BYTES])
    }
}

impl Cell {
    #[inline]
    pub const fn new(header: Header, payload: [u8; PAYLOAD_BYTES]) -> Self {
        Self { header, payload }
    }

    #[inline]
    pub fn from_packed(bytes: &[u8; PACKED_CELL_BYTES]) -> Self {
        let [a, b, c, d, payload @ ..] = *bytes;
        Self::new(Header(u32::from_be_bytes([a, b, c, d])), payload)
    }

    #[inline]
    pub fn to_packed(&self) -> [u8; PACKED_CELL_BYTES] {
        let mut bytes = [0; PACKED_CELL_BYTES];
        bytes[..4].copy_from_slice(&self.header.0.to_be_bytes());
        bytes[4..].copy_from_slice(&self.payload);
        bytes
    }

    /// Reads the 53 bytes of a line or a datagram. A wrong HEC is not corrected, because bytes that
    /// came through a checksummed network do not suffer single-bit errors.
    pub fn from_line(bytes: &[u8]) -> Result<Self, CellError> {
        let bytes: [u8; CELL_BYTES] = bytes.try_into().map_err(|_| CellError::Length)?;
        let [a, b, c, d, hec, payload @ ..] = bytes;
        if crc::hec(&[a, b, c, d]) != hec {
            return Err(CellError::Hec);
        }
        Ok(Self::new(Header(u32::from_be_bytes([a, b, c, d])), payload))
    }

    pub fn to_line(&self) -> [u8; CELL_BYTES] {
        let header = self.header.0.to_be_bytes();
        let mut bytes = [0; CELL_BYTES];
        bytes[..4].copy_from_slice(&header);
        bytes[4] = crc::hec(&header);
        bytes[5..].copy_from_slice(&self.payload);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_takes_52_bytes_in_a_queue() {
        assert_eq!(size_of::<Cell>(), 52);
    }

    #[test]
    fn header_fields_sit_where_the_standard_puts_them() {
        let header = Header::new(0xabc, 0x1234).with_pti(5).with_clp(true);
        assert_eq!(header.0, 0xabc1_234b);
        assert_eq!((header.vpi(), header.vci(), header.pti()), (0xabc, 0x1234, 5));
        assert_eq!(header.without_gfc().vpi(), 0xbc);
        assert_eq!(header.on_circuit(Header::new(1, 40)).0, 0x0010_028b);
        assert_eq!(header.on_path(Header::new(1, 40)).0, 0x0011_234b);
    }

    #[test]
    fn only_user_cells_end_packets_and_take_congestion_marks() {
        let headers = (0..8).map(|pti| Header::new(1, 32).with_pti(pti));
        let ends: Vec<_> = headers.clone().filter(|h| h.ends_packet()).map(Header::pti).collect();
        let marked: Vec<_> = headers.map(|h| h.with_efci().pti()).collect();
        assert_eq!(ends, [1, 3]);
        assert_eq!(marked, [2, 3, 2, 3, 4, 5, 6, 7]);
    }

    #[test]
    fn the_idle_cell_has_its_published_header() {
        let idle = Cell::new(Header::new(0, 0).with_clp(true), [0x6a; 48]);
        let mut line = idle.to_line();
        assert_eq!(line[..6], [0, 0, 0, 1, 0x52, 0x6a]);
        assert_eq!(Cell::from_line(&line), Ok(idle));
        assert_eq!(Cell::from_packed(&idle.to_packed()), idle);
        assert_eq!(Cell::from_line(&line[..52]), Err(CellError::Length));
        line[2] ^= 0x10;
        assert_eq!(Cell::from_line(&line), Err(CellError::Hec));
    }
}
