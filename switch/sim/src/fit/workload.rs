//! What one copy of a trace or a capture sends, and the exact questions that can be asked of it.
//! Each answer takes one pass, so the whole envelope, which is quadratic, is never worked out.

use ratewire_config::{CELL_BYTES, Duration, PortConfig, Rate, Size, limits};
use ratewire_hosts::source::PacketSize;
use ratewire_pipelines::time::{SECOND, Time};

/// A byte in the unit of a rate (bit/s) times a time (ns).
pub(super) const BYTE: u128 = 8 * SECOND as u128;
/// How much closer rounding to nanoseconds may bring two packets of a trace.
const ROUNDING: Time = 2;

/// Sizes are counted bytes.
pub struct Workload {
    packets: Packets,
    largest: Size,
    /// The longest frame, if the port is Ethernet.
    longest: Option<Size>,
}

enum Packets {
    /// For each video frame, how many packets are spread evenly over its time.
    Frames { counts: Vec<u64>, frame_time: Time },
    /// Each packet's time and size, in time order.
    Timed(Vec<(Time, u32)>),
}

/// The rate that sends `bytes` in `time`, rounded up.
pub(super) fn rate_of(bytes: u64, time: Time) -> Rate {
    Rate((u128::from(bytes) * BYTE).div_ceil(time.max(1).into()).try_into().unwrap_or(u64::MAX))
}

/// What `rate` sends in `time`, rounded up.
pub(super) fn bytes_of(rate: Rate, time: Time) -> u64 {
    (u128::from(rate.0) * u128::from(time)).div_ceil(BYTE).try_into().unwrap_or(u64::MAX)
}

impl Workload {
    /// Video frames of these sizes in bytes, sent in cells, or else in UDP frames of one length.
    pub fn of_trace(frames: &[u64], per_second: f64, length: Option<Size>) -> Result<Self, String> {
        if !(0.001..=1e6).contains(&per_second) {
            return Err(format!("{per_second} frames a second is not from 0.001 to 1000000"));
        }
        let port = PortConfig::new("", Rate(0));
        let size = match length {
            None => PacketSize::CELL,
            Some(length) if (Size(60)..=limits::FRAME).contains(&length) => {
                PacketSize::frame(length.0 as u32, port.overhead.0 as u32)
            }
            Some(length) => {
                return Err(format!("a packet of {length} is not from 60 B to {}", limits::FRAME));
            }
        };
        let counts: Vec<u64> =
            frames.iter().map(|bytes| bytes.div_ceil(size.payload.into())).collect();
        if counts.iter().all(|&count| count == 0) {
            return Err("every frame is empty".into());
        }
        let packets = Packets::Frames { counts, frame_time: (SECOND as f64 / per_second) as Time };
        Ok(Self { packets, largest: Size(size.counted.into()), longest: length })
    }

    /// Ethernet frames, each with its time and length, in time order.
    pub fn of_capture(mut arrivals: Vec<(Time, u32)>) -> Result<Self, String> {
        if arrivals.first().map(|first| first.0) == arrivals.last().map(|last| last.0) {
            return Err("a rate needs packets at two different times".into());
        }
        let longest = Size(arrivals.iter().map(|&(_, length)| length.into()).fold(60, u64::max));
        if longest > limits::FRAME {
            return Err(format!(
                "a packet of {longest} is longer than any port takes; capture with TSO and GRO off"
            ));
        }
        let port = PortConfig::new("", Rate(0));
        for (_, size) in &mut arrivals {
            *size = port.counted(Size((*size).into())).0 as u32;
        }
        Ok(Self {
            packets: Packets::Timed(arrivals),
            largest: port.counted(longest),
            longest: Some(longest),
        })
    }

    /// The same for a capture of ATM cells.
    pub fn of_cells(arrivals: Vec<(Time, u32)>) -> Result<Self, String> {
        let mut workload =
            Self { largest: Size(CELL_BYTES), longest: None, ..Self::of_capture(arrivals)? };
        if let Packets::Timed(cells) = &mut workload.packets {
            cells.iter_mut().for_each(|(_, size)| *size = CELL_BYTES as u32);
        }
        Ok(workload)
    }

    /// The largest packet or cell.
    pub fn largest(&self) -> Size {
        self.largest
    }

    /// The longest Ethernet frame, or none if the packets are cells.
    pub fn longest_frame(&self) -> Option<Size> {
        self.longest
    }

    pub fn duration(&self) -> Duration {
        Duration(match &self.packets {
            Packets::Frames { counts, frame_time } => counts.len() as u64 * frame_time,
            Packets::Timed(packets) => packets[packets.len() - 1].0 - packets[0].0,
        })
    }

    pub fn mean_rate(&self) -> Rate {
        let bytes = match &self.packets {
            Packets::Frames { counts, .. } => counts.iter().sum::<u64>() * self.largest.0,
            Packets::Timed(packets) => packets.iter().map(|&(_, size)| u64::from(size)).sum(),
        };
        rate_of(bytes, self.duration().0)
    }

    /// The least time between two packets.
    pub fn least_gap(&self) -> Duration {
        Duration(match &self.packets {
            Packets::Frames { counts, frame_time } => {
                frame_time / counts.iter().copied().fold(1, u64::max)
            }
            Packets::Timed(packets) => {
                packets.windows(2).map(|two| two[1].0 - two[0].0).min().unwrap_or(0)
            }
        })
    }

    /// The least rate for which a bucket of one largest packet is enough. There is none if packets
    /// that add up to more share a time stamp.
    pub fn peak_rate(&self) -> Option<Rate> {
        let peak = match self.packets {
            Packets::Frames { .. } => {
                (self.least_gap().0 > 0).then(|| rate_of(self.largest.0, self.least_gap().0))?
            }
            Packets::Timed(_) => Rate(
                1 + super::last_that(|rate| {
                    rate <= limits::RATE.0 && self.burst_at(Rate(rate)) > self.largest
                }),
            ),
        };
        (peak <= limits::RATE).then_some(peak)
    }

    /// The smallest bucket of this rate that every packet conforms to: the greatest backlog of a
    /// queue that is served at the rate.
    pub fn burst_at(&self, rate: Rate) -> Size {
        let served = |time: Time| u128::from(rate.0) * u128::from(time);
        let (mut backlog, mut most) = (0u128, 0);
        match &self.packets {
            Packets::Frames { counts, frame_time } => {
                let (packet, served_in_frame) =
                    (u128::from(self.largest.0) * BYTE, served(*frame_time));
                for &count in counts {
                    backlog =
                        (backlog + u128::from(count) * packet).saturating_sub(served_in_frame);
                    most = backlog.max(most);
                }
                // That was a fluid. Whole packets run up to one ahead of it.
                most += packet + served(ROUNDING);
            }
            Packets::Timed(packets) => {
                let mut before = packets[0].0;
                for &(time, size) in packets {
                    let left = backlog.saturating_sub(served(time - before));
                    (backlog, before) = (left + u128::from(size) * BYTE, time);
                    most = backlog.max(most);
                }
            }
        }
        Size(most.div_ceil(BYTE) as u64)
    }

    /// No window of this length, without its end, holds more packets than this, or more bytes.
    pub fn most_in(&self, window: Duration) -> (u64, Size) {
        match &self.packets {
            Packets::Frames { counts, frame_time } => {
                // Between whole numbers of frames, the envelope lies below its chord.
                let window = window.0.saturating_add(ROUNDING);
                let (frames, part) =
                    ((window / frame_time) as usize, u128::from(window % frame_time));
                let (shorter, longer) =
                    (most_in_a_row(counts, frames), most_in_a_row(counts, frames + 1));
                let packets = shorter
                    + (u128::from(longer - shorter) * part).div_ceil((*frame_time).into()) as u64;
                (packets, Size(packets * self.largest.0))
            }
            Packets::Timed(packets) => {
                let (mut oldest, mut bytes, mut most) = (0, 0, (0, Size(0)));
                for (newest, &(time, size)) in packets.iter().enumerate() {
                    bytes += u64::from(size);
                    while time - packets[oldest].0 >= window.0.max(1) {
                        bytes -= u64::from(packets[oldest].1);
                        oldest += 1;
                    }
                    most = (most.0.max((newest + 1 - oldest) as u64), most.1.max(Size(bytes)));
                }
                most
            }
        }
    }
}

fn most_in_a_row(counts: &[u64], frames: usize) -> u64 {
    let (first, rest) = counts.split_at(frames.min(counts.len()));
    let mut sum: u64 = first.iter().sum();
    let mut most = sum;
    for (entering, leaving) in rest.iter().zip(counts) {
        sum = sum + entering - leaving;
        most = most.max(sum);
    }
    most
}
