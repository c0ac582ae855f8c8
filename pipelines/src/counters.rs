//! Where every frame and cell went.

macro_rules! drop_reasons {
    ($($variant:ident $label:literal $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The value of the `reason` label.
            pub const fn label(self) -> &'static str {
                match self {
                    $(Self::$variant => $label,)*
                }
            }

            pub const fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }
    };
}

drop_reasons! {
    Malformed "malformed" "A header is cut off or contradicts the frame's length",
    TooLong "too_long" "Longer than the port or the connection allows",
    NoConnection "no_connection" "No connection matches",
    Untrusted "untrusted" "A trunk header or control packet on a port that is not a trunk",
    OverContract "over_contract" "Beyond its contract, with no room or time left to hold it",
    QueueFull "queue_full" "A best-effort connection's buffer, or its part of the port's, is full",
    NotCells "not_cells" "On a pseudowire port, a frame that is neither MPLS nor ARP or ping that it answers, or belongs to the associated channel",
    UnknownLabel "unknown_label" "The label or the VLAN is not the pseudowire's",
    CellLength "cell_length" "A frame or datagram is not a whole number of cells",
    OutOfSequence "out_of_sequence" "A pseudowire frame is repeated, or was overtaken",
    Hec "hec" "A cell's header checksum is wrong",
    UnknownCircuit "unknown_circuit" "No connection has the cell's VPI and VCI",
    Policed "policed" "A cell breaks its service contract",
    LowPriority "low_priority" "A cell with CLP set found its queue above the threshold",
    EarlyDiscard "early_discard" "A packet began while its queue was above the threshold",
    PartialDiscard "partial_discard" "Another cell of the packet was lost",
    Aal5Crc "aal5_crc" "A reassembled packet's CRC-32 is wrong",
    Aal5Length "aal5_length" "A reassembled packet's length does not fit its cells",
    Aal5Aborted "aal5_aborted" "The sender gave the packet up",
    Aal5TooLong "aal5_too_long" "A packet outgrew its circuit's reassembly buffer",
    Aal5Timeout "aal5_timeout" "A packet's cells stopped coming",
    Encapsulation "encapsulation" "A frame or packet is not what its circuit's RFC 2684 encapsulation carries",
    OamCrc "oam_crc" "An OAM cell that ends here has a wrong CRC-10",
    OamFlood "oam_flood" "More loopback requests than are answered",
    OverRate "over_rate" "An ABR source sends faster than it was told",
    ExcessRm "excess_rm" "More RM cells than an ABR circuit's traffic accounts for",
    OverShare "over_share" "A flow has too much waiting for its share",
    Disconnected "disconnected" "The connection was removed",
    Starting "starting" "A new connection waits until the backlog that a removed one caused has gone",
    NoBuffer "no_buffer" "The pool is empty, or a buffer has no room for a header",
    RingFull "ring_full" "The ring to the worker that owns the output is full, or the connection's part of it",
    LinkDown "link_down" "The output's link is down",
    TxFailed "tx_failed" "The device did not take the frame",
    BacklogFull "backlog_full" "It keeps its contract, but a stall, a slow link or a blocked device has filled the port's buffer",
    Codel "codel" "Its flow's queue has stayed above the target of `fq_codel`, and its sender takes no ECN marks",
}

/// The account of one unit, frames or cells. Over all ports of a switch,
/// `received + made = sent + consumed + dropped + queued`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ledger {
    pub received: u64,
    /// By the switch itself: packed frames, segmented cells, copies, replies.
    pub made: u64,
    pub sent: u64,
    /// Ended here as they should: unpacked frames, reassembled cells, requests.
    pub consumed: u64,
    drops: [u64; DropReason::ALL.len()],
}

impl Default for Ledger {
    fn default() -> Self {
        Self { received: 0, made: 0, sent: 0, consumed: 0, drops: [0; DropReason::ALL.len()] }
    }
}

impl Ledger {
    #[inline]
    pub fn count_drops(&mut self, reason: DropReason, count: u64) {
        self.drops[reason as usize] += count;
    }

    pub fn drops(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }

    pub fn dropped(&self) -> u64 {
        self.drops.iter().sum()
    }

    /// What came in less what went out. The sum over all ports is what the switch holds.
    pub fn balance(&self) -> i128 {
        i128::from(self.received + self.made)
            - i128::from(self.sent + self.consumed + self.dropped())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortCounters {
    pub frames: Ledger,
    pub cells: Ledger,
    /// Lengths of frames as received.
    pub rx_bytes: u64,
    /// As the port's rate counts them.
    pub tx_bytes: u64,
}
