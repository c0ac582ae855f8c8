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
        let capture = if self.running.fetch_add(1, Ordering::SeqCst) < MAX_CAPTURES {
            switch.capture(&request.port, request.only, request.snap_length as usize)
        } else {
            Err(Failure::Failed(format!("{MAX_CAPTURES} captures are running, which is the limit")))
        };
        let outcome =
            client.send(&line(&capture.as_ref().map(drop))).and_then(|()| match capture {
                Ok(capture) => stream(capture, request, client),
                Err(_) => Ok(()),
            });
        self.running.fetch_sub(1, Ordering::SeqCst);
        outcome
    }
}

fn stream(mut capture: Capture, request: &CaptureRequest, client: &mut Client) -> io::Result<()> {
    let mut blocks = start_file(request).map_err(io::Error::other)?;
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
            match capture.try_next().filter(|frame| stop_at.is_none_or(|at| frame.unix_ns <= at)) {
                Some(frame) => {
                    write_frame(&mut blocks, frame).map_err(io::Error::other)?;
                    batch.frames += 1;
                }
                None => is_drained = true,
            }
        }
        batch.is_last =
            batch.frames == wanted || (is_drained && stop_at.is_some()) || capture.is_finished();
        (batch.bytes, batch.missed) = (blocks.get_ref().len(), capture.missed());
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

fn start_file(request: &CaptureRequest) -> PcapResult<PcapNgWriter<Vec<u8>>> {
    let mut blocks = PcapNgWriter::new(Vec::new())?;
    blocks.write_pcapng_block(InterfaceDescriptionBlock {
        linktype: DataLink::ETHERNET,
        snaplen: request.snap_length,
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
