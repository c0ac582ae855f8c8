//! The memory that a switch will take, and what to lower if that is too much.

use super::pool_size::pool_for;
use crate::device::DeviceSpec;
use crate::platform::PoolSize;
use ratewire_config::PortConfig;
use ratewire_control::Switch;
use ratewire_pipelines::plan::PortId;

/// The program, DPDK's libraries and the threads.
const PROGRAM_BYTES: u64 = 16 << 20;
/// A port's calendars, tables and socket batches.
const PORT_BYTES: u64 = 3 << 20;
/// A connection's settings, routes and queue, and what reading them from the file leaves behind.
const CONNECTION_BYTES: u64 = 3 << 10;
/// A place in a level and one in a backlog, for an item that may need either.
const PLACE_BYTES: u64 = 80;
const CELL_BYTES: u64 = 68;

pub(crate) struct MemoryNeed {
    /// What DPDK takes, from hugepages if there are any.
    pub pool: u64,
    /// With hugepages, the ordinary memory beside them.
    pub beside_pool: u64,
    /// What DPDK takes without hugepages. A PCI device keeps all of it locked, used or not.
    pub ordinary_heap: u64,
    /// All of it, without hugepages.
    pub total: u64,
    /// What to lower.
    pub advice: String,
}

impl MemoryNeed {
    /// For a switch of which nothing else is known.
    pub fn of_pool(bytes: u64) -> Self {
        Self {
            pool: bytes,
            beside_pool: 0,
            ordinary_heap: bytes,
            total: bytes,
            advice: "lower the ports' `buffer`".into(),
        }
    }

    /// For a process that has this pool, and little else.
    pub fn of_size(size: PoolSize) -> Self {
        Self {
            ordinary_heap: size.ordinary_heap_bytes() as u64,
            ..Self::of_pool(size.bytes() as u64)
        }
    }

    /// It fixes the switch's buffers, as [`pool_size`](super::pool_size) does.
    pub fn of(switch: &mut Switch) -> (PoolSize, Self) {
        let (size, items) = pool_for(switch);
        let ports = &switch.config().ports;
        let own_bytes =
            |port: &PortConfig| PLACE_BYTES + port.atm.as_ref().map_or(0, |_| CELL_BYTES);
        let of_ports =
            ports.iter().zip(&items).map(|(port, items)| PORT_BYTES + items * own_bytes(port));
        let beside_pool =
            PROGRAM_BYTES + of_ports.sum::<u64>() + switch.leg_count() as u64 * CONNECTION_BYTES;
        let is_dense =
            ports.iter().all(|port| DeviceSpec::of(port).map_or(true, |it| it.copies_frames()));
        let buffer = size.ordinary_bytes_each(is_dense) as u64;
        let bytes_of = |&port: &usize| {
            items[port]
                * (own_bytes(&ports[port]) + if ports[port].atm.is_some() { 0 } else { buffer })
        };
        let advice = (0..ports.len()).max_by_key(bytes_of).map_or_else(String::new, |port| {
            advice(switch, PortId(port as u16), items[port], bytes_of(&port))
        });
        let need = Self::of_size(size);
        let has_pci = ports.iter().any(|port| DeviceSpec::of(port).is_ok_and(|it| it.is_pci()));
        let pool = if has_pci { need.ordinary_heap } else { size.buffers as u64 * buffer };
        (size, Self { beside_pool, total: beside_pool + pool, advice, ..need })
    }
}

/// For the port that takes the most.
fn advice(switch: &Switch, id: PortId, items: u64, bytes: u64) -> String {
    let port = &switch.config().ports[id.index()];
    let (name, reserved) = (&port.name, switch.reserved_buffers(id));
    let unit = if port.atm.is_some() { "cells" } else { "frames" };
    let mend = match port.buffer {
        _ if 4 * reserved > items => {
            format!("lower the `burst` or `buffer` of its connections, which reserve {reserved}")
        }
        Some(_) => "lower its `buffer`".into(),
        None => "give it a smaller `buffer`".into(),
    };
    format!("shrink port `{name}`, which takes {} MiB for {items} {unit}: {mend}", bytes >> 20)
}
