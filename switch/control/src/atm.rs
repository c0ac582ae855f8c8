//! ATM settings as admission and the data plane need them.

use crate::admission::{Demand, Promise};
use crate::envelope::BYTE;
use ratewire_config::atm::{
    Aal5, AtmPortConfig, Category, Circuit, Crcs, Discard, Encapsulation, HeaderFormat, Policing,
    Service,
};
use ratewire_config::{CELL_BYTES, ConnectionConfig, Mac, PortConfig, Rate, Size, Traffic};
use ratewire_pipelines::Time;
use ratewire_pipelines::atm::plan::{
    self, AtmPlan, CircuitPlan, Framing, GcraPlan, OutletPlan, PolicerPlan, PseudowirePlan,
    ReassemblyPlan, SegmentationPlan, Selector, Treatment, Violation,
};
use ratewire_pipelines::plan::Target;
use ratewire_pipelines::wire::cell::Header;
use ratewire_pipelines::wire::{aal5, pseudowire, rfc2684};

/// Locally administered, and "RW". The rest of a default source address is the label that the port listens to.
const MAC_PREFIX: [u8; 3] = [0x02, 0x52, 0x57];
const BROADCAST: Mac = Mac([0xff; 6]);

pub(crate) fn port_plan(port: &PortConfig, atm: &AtmPortConfig) -> AtmPlan {
    let framing = atm.pseudowire.as_ref().map_or(Framing::Datagram, |wire| {
        Framing::Pseudowire(PseudowirePlan {
            in_label: wire.in_label,
            out: pseudowire::Encapsulation {
                dst_mac: wire.dst_mac.unwrap_or(BROADCAST).0,
                src_mac: wire.src_mac.or(wire.ip.map(mac_of)).unwrap_or(own_mac(wire.in_label)).0,
                vlan: wire.vlan,
                outer_label: wire.outer_label,
                label: wire.out_label,
                control_word: wire.control_word,
            },
            is_numbered: wire.sequence && wire.control_word,
            max_frame: port.max_frame.0 as u32,
            max_cells: wire.cells_per_frame(port),
            max_hold: atm.max_hold().0,
        })
    });
    AtmPlan {
        framing,
        is_uni: atm.header == HeaderFormat::Uni,
        location: atm.oam.location.map(|location| location.0),
        ends_segments: atm.oam.segment_end,
        silence: atm.oam.silence.map(|silence| silence.0),
    }
}

/// Two ports on one LAN may listen to the same label, but never have the same address.
fn mac_of(ip: std::net::Ipv4Addr) -> Mac {
    let [a, b, c, d] = ip.octets();
    Mac([MAC_PREFIX[0], b'I', a, b, c, d])
}

fn own_mac(number: u32) -> Mac {
    let ([a, b, c], [_, d, e, f]) = (MAC_PREFIX, number.to_be_bytes());
    Mac([a, b, c, d, e, f])
}

/// One direction of a connection, with its two ports. Either or both may be ATM.
#[derive(Clone, Copy)]
pub(crate) struct Crossing<'a> {
    pub direction: &'a ConnectionConfig,
    pub from: &'a PortConfig,
    pub to: &'a PortConfig,
}

/// A service's buckets: the peak rate's, and for VBR the sustained rate's.
struct Buckets {
    peak: GcraPlan,
    sustained: Option<GcraPlan>,
}

fn cell_time(rate: Rate) -> Time {
    (u128::from(CELL_BYTES) * BYTE).div_ceil(rate.0.max(1).into()) as Time
}

/// The token bucket that admits what the GCRA does.
fn burst_of(gcra: GcraPlan) -> Size {
    let tolerated = (u128::from(gcra.rate) * u128::from(gcra.tolerance)).div_ceil(BYTE);
    Size(CELL_BYTES.saturating_add(tolerated.try_into().unwrap_or(u64::MAX)))
}

fn header_of(circuit: Circuit) -> Header {
    Header::new(circuit.vpi, circuit.vci.unwrap_or(0))
}

impl Crossing<'_> {
    /// States the contract of `demand` in the bytes that the output counts.
    pub fn adapt(self, demand: &mut Demand) {
        if let Some(service) =
            self.direction.service.filter(|service| service.category.is_guaranteed())
        {
            demand.traffic = self.traffic(&service, demand.largest);
        }
        let Some(plan) = self.segmentation() else { return };
        let packet = plan.encapsulation.packet_bytes(plan.max_frame as usize);
        demand.packet = Size(aal5::cells_for(packet) as u64 * CELL_BYTES);
        if let Some(
            Traffic::TokenBucket { burst, .. } | Traffic::DualBucket { peak_burst: burst, .. },
        ) = &mut demand.traffic
        {
            burst.get_or_insert(demand.packet);
        }
    }

    fn buckets(self, service: &Service) -> Option<Buckets> {
        let pcr = service.pcr?;
        // What arrives has been jittered and packed. What we segment ourselves leaves exactly as contracted.
        let tolerance = self.from.atm.as_ref().map_or(0, |atm| {
            let packing = (Time::from(atm.max_cells() - 1) * cell_time(pcr)).max(atm.max_hold().0);
            service.cdvt.unwrap_or(Service::DEFAULT_CDVT).0 + packing
        });
        let sustained = service.scr.zip(service.mbs).map(|(scr, mbs)| {
            let burst_tolerance = Time::from(mbs - 1) * (cell_time(scr) - cell_time(pcr));
            GcraPlan { rate: scr.0, tolerance: burst_tolerance + tolerance }
        });
        Some(Buckets { peak: GcraPlan { rate: pcr.0, tolerance }, sustained })
    }

    /// All that the policer lets through, so that no cell that passes is held by the regulator.
    fn traffic(self, service: &Service, largest: u64) -> Option<Traffic> {
        let Buckets { peak, sustained } = self.buckets(service)?;
        // A cell may become a whole frame, and a frame's cells arrive together.
        let (per_cell, gathered) = match self.to.atm {
            Some(_) => (CELL_BYTES, 0),
            None => (self.to.counted(Size(0)).0, largest),
        };
        let counted = |amount: u64| amount.saturating_mul(per_cell).div_ceil(CELL_BYTES);
        let bucket =
            |gcra: GcraPlan| (Rate(counted(gcra.rate)), Size(counted(burst_of(gcra).0) + gathered));
        let (peak, peak_burst) = bucket(peak);
        let low_priority_escapes =
            self.from.atm.is_some() && matches!(service.police, Policing::Tag | Policing::DropClp0);
        Some(match sustained.filter(|_| !low_priority_escapes).map(bucket) {
            Some((rate, burst)) => {
                Traffic::DualBucket { rate, burst, peak, peak_burst: Some(peak_burst) }
            }
            None => Traffic::TokenBucket { rate: peak, burst: Some(peak_burst) },
        })
    }

    /// ABR circuits are policed against the rate that they were told, elsewhere.
    fn policer(self) -> Option<PolicerPlan> {
        let service = self.direction.service.filter(|service| service.category != Category::Abr)?;
        let Buckets { peak, sustained } =
            self.buckets(&service).filter(|_| self.from.atm.is_some())?;
        let violation = match service.police {
            Policing::Off => return None,
            Policing::Drop => Violation::Drop,
            Policing::DropClp0 => Violation::DropHighPriority,
            Policing::Tag => Violation::Tag,
        };
        Some(match sustained {
            Some(sustained) => {
                PolicerPlan { all: Some(peak), second: Some((sustained, violation)) }
            }
            None => PolicerPlan { all: None, second: Some((peak, violation)) },
        })
    }

    fn max_frame(self, ethernet: &PortConfig) -> u32 {
        self.direction.max_frame_on(ethernet).0 as u32
    }

    fn segmentation(self) -> Option<SegmentationPlan> {
        let aal5 = self.direction.aal5.filter(|_| self.from.atm.is_none())?;
        Some(SegmentationPlan {
            circuit: header_of(self.direction.circuit_out()?),
            encapsulation: encapsulation(aal5),
            max_frame: self.max_frame(self.from),
        })
    }

    /// What stands before the queue on an ATM output, if anything does.
    pub fn outlet(self, promise: Option<&Promise>) -> Option<OutletPlan> {
        self.to.atm.as_ref()?;
        let congestion = self.direction.congestion.unwrap_or_default();
        let outlet = OutletPlan {
            policer: self.policer(),
            efci_threshold: congestion.efci,
            clp_threshold: congestion.clp,
            discard: match congestion.discard {
                Discard::Cells => plan::Discard::Cells,
                Discard::Partial => plan::Discard::Partial,
                Discard::Early => plan::Discard::Early(congestion.epd),
            },
            segmentation: self.segmentation(),
            ..OutletPlan::default()
        };
        let promised = promise.map_or(0, |promise| promise.backlog_items as u32);
        (outlet != OutletPlan::default()).then_some(OutletPlan { promised, ..outlet })
    }

    /// The route on an ATM input.
    pub fn circuit(self, target: Target) -> Option<CircuitPlan> {
        self.from.atm.as_ref()?;
        let selector = match self.direction.circuit_in() {
            Some(circuit @ Circuit { vci: Some(_), .. }) => Selector::Channel(header_of(circuit)),
            Some(path) => Selector::Path(header_of(path)),
            None => Selector::Rest,
        };
        let treatment = match self.direction.aal5 {
            Some(aal5) => Treatment::Reassemble(Box::new(self.reassembly(aal5))),
            None => {
                Treatment::Switch(self.direction.circuit_out().map(header_of).unwrap_or_default())
            }
        };
        Some(CircuitPlan { selector, target, treatment })
    }

    fn reassembly(self, aal5: Aal5) -> ReassemblyPlan {
        ReassemblyPlan {
            encapsulation: encapsulation(aal5),
            addresses: rfc2684::Addresses {
                dst_mac: aal5.dst_mac.unwrap_or(BROADCAST).0,
                src_mac: aal5.src_mac.unwrap_or(own_mac(1)).0,
            },
            crcs: match aal5.crc {
                Crcs::Standard => aal5::Crcs::Standard,
                Crcs::Dynamips => aal5::Crcs::Dynamips,
            },
            max_frame: self.max_frame(self.to),
            timeout: aal5.timeout.unwrap_or(Aal5::DEFAULT_TIMEOUT).0,
            policer: self.policer(),
        }
    }
}

fn encapsulation(aal5: Aal5) -> rfc2684::Encapsulation {
    match aal5.encapsulation {
        Encapsulation::LlcBridged => rfc2684::Encapsulation::LlcBridged,
        Encapsulation::LlcRouted => rfc2684::Encapsulation::LlcRouted,
        Encapsulation::VcMuxBridged => rfc2684::Encapsulation::VcMuxBridged,
        Encapsulation::VcMuxRouted => rfc2684::Encapsulation::VcMuxRouted,
    }
}
