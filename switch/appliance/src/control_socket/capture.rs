//! A port's frames, streamed to a client as pcapng.

use super::protocol::{Batch, CaptureRequest, line};
use crate::failure::Failure;
use crate::runtime::{Capture, CapturedFrame, Direction, Handle};
use crate::server::Client;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::{DataLink, PcapResult};
use ratewire_pipelines::wire::cell::{CELL_BYTES, Cell};
use ratewire_sim::capture::erf;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

/// Each costs the worker a copy of every frame.
const MAX_CAPTURES: usize = 4;
const BATCH_BYTES: usize = 64 << 10;
const IDLE_WAIT: Duration = Duration::from_millis(10);
/// Time stamps count units of 10^-9 s.
const NANOSECONDS: u8 = 9;

#[derive(Default)]
pub struct Captures {
    running: AtomicUsize,
}

impl Captures {
    pub fn serve(
        &self,
        switch: &Handle,
        request: &CaptureRequest,
        client: &mut Client,
    ) -> io::Result<()> {
        let source = if self.running.fetch_add(1, Ordering::SeqCst) < MAX_CAPTURES {
            Source::open(switch, request)
        } else {
            Err(Failure::Failed(format!("{MAX_CAPTURES} captures are running, which is the limit")))
        };
        let outcome = client.send(&line(&source.as_ref().map(drop))).and_then(|()| match source {
            Ok(source) => stream(source, request, client),
            Err(_) => Ok(()),
        });
        self.running.fetch_sub(1, Ordering::SeqCst);
        outcome
    }
}

struct Source {
    capture: Capture,
    /// The port takes a cell a datagram. pcapng has no link type for those, but has one for ERF.
    has_cells: bool,
    /// Datagrams that held no cell.
    malformed: u64,
}

impl Source {
    fn open(switch: &Handle, request: &CaptureRequest) -> Result<Self, Failure> {
        let config = switch.config()?;
        let atm = config.port(&request.port).and_then(|port| port.atm.as_ref());
        let has_cells = atm.is_some_and(|atm| atm.udp.is_some());
        let snap_length = if has_cells { CELL_BYTES } else { request.snap_length as usize };
        let capture = switch.capture(&request.port, request.only, snap_length)?;
        Ok(Self { capture, has_cells, malformed: 0 })
    }

    fn try_next(&mut self) -> Option<CapturedFrame> {
        loop {
            let frame = self.capture.try_next()?;
            if !self.has_cells {
                return Some(frame);
            }
            if let Ok(cell) = Cell::from_line(&frame.bytes) {
                let bytes = erf::record(frame.unix_ns, &cell).into();
                return Some(CapturedFrame { bytes, original_length: erf::RECORD_BYTES, ..frame });
            }
            self.malformed += 1;
        }
    }
}

fn stream(mut source: Source, request: &CaptureRequest, client: &mut Client) -> io::Result<()> {
    let mut blocks = start_file(request, source.has_cells).map_err(io::Error::other)?;
    let mut batch = Batch::default();
    let wanted = request.count.unwrap_or(u64::MAX);
    // Once the client has asked to stop, it still gets what was captured until then.
    let mut stop_at = None;
    while !batch.is_last {
        if stop_at.is_none() && client.has_finished() {
            stop_at = SystemTime::UNIX_EPOCH.elapsed().ok().map(|now| now.as_nanos() as u64);
        }
        let mut is_drained = false;
        while !is_drained && batch.frames < wanted && blocks.get_ref().len() < BATCH_BYTES {
            match source.try_next().filter(|frame| stop_at.is_none_or(|at| frame.unix_ns <= at)) {
                Some(frame) => {
                    write_frame(&mut blocks, frame).map_err(io::Error::other)?;
                    batch.frames += 1;
                }
                None => is_drained = true,
            }
        }
        batch.is_last = batch.frames == wanted
            || (is_drained && stop_at.is_some())
            || source.capture.is_finished();
        (batch.bytes, batch.missed) =
            (blocks.get_ref().len(), source.capture.missed() + source.malformed);
        if batch.bytes > 0 || batch.is_last {
            client.send(&line(&batch))?;
            client.write_all(blocks.get_ref())?;
            blocks.get_mut().clear();
        }
        if is_drained {
            std::thread::sleep(IDLE_WAIT);
        }
    }
    Ok(())
}

fn start_file(request: &CaptureRequest, has_cells: bool) -> PcapResult<PcapNgWriter<Vec<u8>>> {
    let (linktype, snaplen) = match has_cells {
        true => (DataLink::ERF, erf::RECORD_BYTES as u32),
        false => (DataLink::ETHERNET, request.snap_length),
    };
    let mut blocks = PcapNgWriter::new(Vec::new())?;
    blocks.write_pcapng_block(InterfaceDescriptionBlock {
        linktype,
        snaplen,
        options: vec![
            InterfaceDescriptionOption::IfName(request.port.as_str().into()),
            InterfaceDescriptionOption::IfTsResol(NANOSECONDS),
        ],
    })?;
    Ok(blocks)
}

fn write_frame(blocks: &mut PcapNgWriter<Vec<u8>>, frame: CapturedFrame) -> PcapResult<usize> {
    let direction_flag = match frame.direction {
        Direction::In => 1,
        Direction::Out => 2,
    };
    blocks.write_pcapng_block(EnhancedPacketBlock {
        interface_id: 0,
        timestamp: Duration::from_nanos(frame.unix_ns),
        original_len: frame.original_length as u32,
        data: frame.bytes.into(),
        options: vec![EnhancedPacketOption::Flags(direction_flag)],
    })
}
