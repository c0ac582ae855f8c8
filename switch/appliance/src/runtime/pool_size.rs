//! How many packet buffers a switch needs so that the pool can never run out.

use super::handover::RING_FRAMES;
use crate::device::{BURST, DeviceSpec, RX_RING};
use crate::platform::PoolSize;
use ratewire_config::PortConfig;
use ratewire_control::Switch;
use ratewire_dpdk::Mempool;
use ratewire_pipelines::wire::{cell, cell_trunk, trunk};
use ratewire_sim::capture::Reader;

/// Threads other than workers that may have a cache: the demo's or a benchmark's sender.
const OTHER_THREADS: usize = 1;
/// Ethernet, a VLAN tag, two labels and the control word.
const PSEUDOWIRE_HEADER: usize = 30;

/// Covers all queues, rings and caches, full at once. It also fixes each port's share of the
/// pool, with room for later connections, and admission keeps to that from here on.
pub fn pool_size(switch: &mut Switch) -> PoolSize {
    pool_for(switch).0
}

/// The same, with the most frames or cells that each port can queue.
pub(super) fn pool_for(switch: &mut Switch) -> (PoolSize, Vec<u64>) {
    let in_device = |port: &_| DeviceSpec::of(port).map_or(RX_RING, |spec| spec.receive_capacity());
    let queued = switch.fix_buffers_behind(|port| in_device(port) as u64);
    let ports = &switch.config().ports;
    let workers = switch.config().dpdk.workers();
    let of_port = |(port, &queued): (&PortConfig, &u64)| {
        // An ATM port queues cells, which take no buffer.
        let queued = if port.atm.is_some() { 0 } else { queued as usize };
        queued + held_by_device(port) + 2 * BURST + (workers - 1) * usize::from(RING_FRAMES)
    };
    let of_threads = (workers + OTHER_THREADS) * (Mempool::THREAD_CACHE + 4 * BURST);
    let size = PoolSize {
        buffers: ports.iter().zip(&queued).map(of_port).sum::<usize>() + of_threads,
        longest_frame: ports.iter().map(longest_frame).max().unwrap_or(0),
        is_paged: ports.iter().any(|port| DeviceSpec::of(port).is_ok_and(|spec| spec.is_af_xdp())),
    };
    (size, queued)
}

/// With all that the switch itself adds.
pub fn longest_frame(port: &PortConfig) -> usize {
    let (header, per_cell) =
        if port.trunk { (trunk::LENGTH, cell_trunk::AHEAD_BYTES) } else { (0, 0) };
    let cells = port.atm.as_ref().map_or(0, |atm| usize::from(atm.max_cells()));
    let packed = PSEUDOWIRE_HEADER + cells * (cell::PACKED_CELL_BYTES + per_cell);
    (port.max_frame.0 as usize).max(packed) + header
}

fn held_by_device(port: &PortConfig) -> usize {
    match DeviceSpec::of(port) {
        Ok(spec) if spec.has_driver("net_pcap") => looped_frames(&spec),
        spec => spec.map_or(0, |spec| spec.ring_buffers()),
    }
}

/// With `infinite_rx`, the driver keeps the whole capture in the pool.
fn looped_frames(spec: &DeviceSpec) -> usize {
    let file = spec.argument("rx_pcap").filter(|_| spec.argument("infinite_rx") == Some("1"));
    file.and_then(|file| Reader::open(file.as_ref()).ok()).map_or(0, Iterator::count)
}
