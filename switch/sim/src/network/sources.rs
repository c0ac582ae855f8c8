//! From a flow's settings to its source and its end systems.

use super::Error;
use super::abr::AbrHosts;
use super::end_system::{EndSystems, OpenLoop};
use super::plan::Plan;
use super::transport::Transport;
use crate::{capture, trace};
use ratewire_config::network::{Control, SourceConfig, VideoConfig};
use ratewire_config::{Size, Traffic};
use ratewire_control::{Envelope, Limit};
use ratewire_hosts::source::{Bucket, Emission, Pattern, Source};
use ratewire_hosts::transport::Scheme;
use ratewire_pipelines::Time;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

/// A trace's file, column, unit and length.
type TraceKey = (PathBuf, Option<String>, Option<String>, Option<usize>);

/// Makes patterns, and reads each trace and capture once.
pub struct Patterns {
    directory: PathBuf,
    traces: HashMap<TraceKey, Arc<[u64]>>,
    captures: HashMap<PathBuf, Arc<[Emission]>>,
    /// What was odd about the captures, to show the user.
    pub notes: Vec<String>,
}

impl Patterns {
    /// Paths start in `directory`.
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, traces: HashMap::new(), captures: HashMap::new(), notes: Vec::new() }
    }

    /// `greedy` is what a greedy source means to the caller.
    pub fn of(&mut self, source: &SourceConfig, greedy: Pattern) -> Result<Pattern, Error> {
        Ok(match *source {
            SourceConfig::Constant { rate } => Pattern::Constant { rate: rate.0 },
            SourceConfig::OnOff { packets, on_time, off_time } => {
                Pattern::OnOff { packets, on: on_time.0, off: off_time.0 }
            }
            SourceConfig::Poisson { rate, peak } => {
                Pattern::Poisson { rate: rate.0, peak: peak.map(|peak| peak.0) }
            }
            SourceConfig::Bernoulli { peak, probability, burst_ends, silence_ends } => {
                Pattern::Bernoulli {
                    peak: peak.0,
                    probability: probability.0,
                    burst_ends: burst_ends.0,
                    silence_ends: silence_ends.0,
                }
            }
            SourceConfig::Greedy => greedy,
            SourceConfig::Video(ref video) => Pattern::Video {
                frames: self.trace(video)?,
                frames_per_second: video.fps,
                first_frame: video.first_frame,
            },
            SourceConfig::Capture { ref file } => {
                Pattern::Capture { packets: self.capture(file.clone())? }
            }
        })
    }

    fn trace(&mut self, video: &VideoConfig) -> Result<Arc<[u64]>, Error> {
        let VideoConfig { file, column, unit, frames, .. } = video.clone();
        let key = (file, column.clone(), unit.clone(), frames);
        if let Some(sizes) = self.traces.get(&key) {
            return Ok(Arc::clone(sizes));
        }
        let unit = unit.map(|unit| unit.parse()).transpose().map_err(Error::Input)?;
        let path = self.directory.join(&video.file);
        let mut sizes =
            trace::read(&path, &trace::Layout { column, unit }).map_err(Error::input)?;
        sizes.truncate(frames.unwrap_or(usize::MAX));
        Ok(Arc::clone(self.traces.entry(key).or_insert(sizes.into())))
    }

    fn capture(&mut self, file: PathBuf) -> Result<Arc<[Emission]>, Error> {
        if let Some(packets) = self.captures.get(&file) {
            return Ok(Arc::clone(packets));
        }
        let mut reader =
            capture::Reader::open(&self.directory.join(&file)).map_err(Error::input)?;
        let arrivals = reader.arrivals().map_err(Error::input)?;
        let notes = reader.oddities().notes();
        self.notes.extend(notes.into_iter().map(|note| format!("{}: {note}", reader.name())));
        let packets = arrivals.into_iter().map(|(at, length)| Emission { at, length }).collect();
        Ok(Arc::clone(self.captures.entry(file).or_insert(packets)))
    }
}

/// A seed for one named part of a network, so that adding a part changes no other. It is FNV-1a,
/// because the standard library's hash may differ from one release to the next.
pub(super) fn seed(seed: u64, role: &str, name: &str) -> u64 {
    let bytes = seed.to_be_bytes().into_iter().chain(role.bytes()).chain(name.bytes());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

/// The flow's source, silent before `from`.
pub(super) fn source(plan: &Plan, index: usize, pattern: Pattern, from: Time) -> Source {
    let (network, flow, config) =
        (&plan.layout.network, &plan.layout.flows[index], plan.layout.config(index));
    let active = config.start.0.max(from)..config.stop.unwrap_or(network.duration).0;
    Source::new(pattern, flow.size, active, seed(network.seed, "flow", &flow.name))
}

pub(super) fn end_systems(
    plan: &Plan,
    index: usize,
    patterns: &mut Patterns,
) -> Result<Box<dyn EndSystems>, Error> {
    let config = plan.layout.config(index);
    let source = source(plan, index, patterns.of(&config.offered(), greedy(plan, index))?, 0);
    let reliable = |scheme, source| Box::new(Transport::new(scheme, config.retransmission, source));
    Ok(match config.control {
        Some(Control::PacketPair) => reliable(Scheme::PacketPair, source),
        Some(Control::Netblt) => reliable(Scheme::Netblt, source),
        Some(Control::JacobsonKarels) => reliable(Scheme::JacobsonKarels, source),
        Some(Control::DelayWindow) => reliable(Scheme::DelayWindow, source),
        None | Some(Control::Shares) => Box::new(OpenLoop { source, sends_cells: config.is_atm() }),
        Some(Control::Eramm | Control::Eprca) => {
            Box::new(AbrHosts::new(&plan.layout, index, source))
        }
    })
}

/// As much as the flow's control, its contract, or else its first link allows.
fn greedy(plan: &Plan, index: usize) -> Pattern {
    let (flow, config) = (&plan.layout.flows[index], plan.layout.config(index));
    let one = Size(flow.size.counted.into());
    let within = |limits: &[Limit]| {
        let bucket = |limit: &Limit| Bucket { rate: limit.rate.0, burst: limit.burst.0 };
        Pattern::Greedy { buckets: limits.iter().map(bucket).collect() }
    };
    match config.traffic {
        Some(Traffic::TokenBucket { rate, burst }) => {
            within(&[Limit::new(rate, burst.unwrap_or(one))])
        }
        Some(Traffic::DualBucket { rate, burst, peak, peak_burst }) => {
            within(&[Limit::new(rate, burst), Limit::new(peak, peak_burst.unwrap_or(one))])
        }
        Some(Traffic::Xmin { xmin, xave, interval, .. }) => {
            let packets = interval.0 / xave.0;
            Pattern::OnOff { packets, on: packets * xmin.0, off: interval.0 - packets * xmin.0 }
        }
        Some(Traffic::DBind(ref pairs)) => within(Envelope::of_dbind(pairs).raised(one).limits()),
        // Under shares the switch does the pacing, and a host that never pauses fills its first link.
        None if config.control.is_some_and(|control| control != Control::Shares) => {
            Pattern::UNLIMITED
        }
        None => {
            // Slots alone are a contract too, and the flow must keep to that of every hop.
            let promises = plan.legs(index).filter_map(|(_, leg)| leg.promise());
            let mut limits: Vec<_> =
                promises.flat_map(|promise| promise.envelope().limits()).copied().collect();
            if limits.is_empty() {
                limits.push(Limit::new(plan.layout.network.links[flow.ways[0].link].rate, one));
            }
            within(&limits)
        }
    }
}
