//! Classifies a burst in stages. Each stage is a short loop whose turns do not depend on one
//! another, so that their cache misses overlap.

use super::fields::{HIDES_IP, key_inside, plain_key};
use super::{Classifier, Group, Key, Routes};
use crate::counters::DropReason;
use crate::packet::Packet;
use crate::plan::Target;
use crate::wire::ip::LookInside;

/// Stands for the key of a frame that is to be dropped. No table has a key with this bit.
const REJECTED: u64 = 1 << 63;

/// Where each frame of a burst goes, and the room to work that out.
pub struct Verdicts {
    keys: Vec<Key>,
    positions: Vec<u32>,
    pub targets: Vec<Result<Target, DropReason>>,
    /// The lengths of all the frames.
    pub bytes: u64,
    /// Frames of all bursts so far whose IP packet lay inside a header that the classifier does not look inside.
    pub(crate) hidden_ip: u64,
}

impl Verdicts {
    pub fn with_capacity(burst: usize) -> Self {
        Self {
            keys: Vec::with_capacity(burst),
            positions: Vec::with_capacity(burst),
            targets: Vec::with_capacity(burst),
            bytes: 0,
            hidden_ip: 0,
        }
    }
}

impl Classifier {
    #[inline(never)]
    pub fn classify_burst(&self, burst: &[impl Packet], max_frame: usize, verdicts: &mut Verdicts) {
        let Verdicts { keys, positions, targets, bytes, hidden_ip } = verdicts;
        keys.resize(burst.len(), [0; 2]);
        *bytes = read_keys(burst, max_frame, self.look_inside, keys, hidden_ip);
        let slowly = |key: Key, frame: &[u8]| match key {
            [REJECTED, _] if frame.len() > max_frame => Err(DropReason::TooLong),
            [REJECTED, _] => self.classify(frame),
            _ => self.search(key, frame).ok_or(DropReason::NoConnection),
        };
        targets.clear();
        let Some(Group { mask, routes: Routes::Narrow(table), .. }) = self.groups.first() else {
            let frames = keys.iter().zip(burst);
            return targets.extend(frames.map(|(&key, packet)| slowly(key, packet.bytes())));
        };
        let [first, second] = [mask.key[0] | REJECTED, mask.key[1]];
        let masked = |key: Key| [key[0] & first, key[1] & second];
        positions.clear();
        table.locate_all(keys.iter().copied().map(masked), positions);
        targets.resize(burst.len(), Err(DropReason::NoConnection));
        let mut all_found = true;
        for ((target, &key), &position) in targets.iter_mut().zip(&*keys).zip(&*positions) {
            match table.get_at(position as usize, masked(key)) {
                Some(found) => *target = Ok(found),
                None => all_found = false,
            }
        }
        if !all_found {
            for ((target, &key), packet) in targets.iter_mut().zip(&*keys).zip(burst) {
                *target = target.or_else(|_| slowly(key, packet.bytes()));
            }
        }
    }
}

/// Also adds up the frames' lengths.
#[inline(never)]
fn read_keys(
    burst: &[impl Packet],
    max_frame: usize,
    look: LookInside,
    keys: &mut [Key],
    hidden_ip: &mut u64,
) -> u64 {
    let mut bytes = 0;
    for (key, packet) in keys.iter_mut().zip(burst) {
        let frame = packet.bytes();
        bytes += frame.len() as u64;
        match plain_key(frame) {
            Some(plain) if frame.len() <= max_frame => *key = plain,
            _ => *hidden_ip += u64::from(read_other_key(frame, max_frame, look, key)),
        }
    }
    bytes
}

/// Says whether the frame hides an IP packet.
#[inline(never)]
fn read_other_key(frame: &[u8], max_frame: usize, look: LookInside, key: &mut Key) -> bool {
    *key =
        key_inside(frame, look).ok().filter(|_| frame.len() <= max_frame).unwrap_or([REJECTED, 0]);
    key[0] & HIDES_IP != 0
}
