//! Classifies a burst in stages. Each stage is a short loop whose turns do not depend on one
//! another, so that their cache misses overlap.

use super::fields::plain_key;
use super::{Classifier, Group, Key, Routes, key_of};
use crate::counters::DropReason;
use crate::packet::Packet;
use crate::plan::Target;

/// Stands for the key of a frame that is to be dropped. No table has a key with this bit.
const REJECTED: u64 = 1 << 63;

/// Where each frame of a burst goes, and the room to work that out.
pub struct Verdicts {
    keys: Vec<Key>,
    positions: Vec<u32>,
    pub targets: Vec<Result<Target, DropReason>>,
    /// The lengths of all the frames.
    pub bytes: u64,
}

impl Verdicts {
    pub fn with_capacity(burst: usize) -> Self {
        Self {
            keys: Vec::with_capacity(burst),
            positions: Vec::with_capacity(burst),
            targets: Vec::with_capacity(burst),
            bytes: 0,
        }
    }
}

impl Classifier {
    #[inline(never)]
    pub fn classify_burst(&self, burst: &[impl Packet], max_frame: usize, verdicts: &mut Verdicts) {
        let Verdicts { keys, positions, targets, bytes } = verdicts;
        keys.resize(burst.len(), [0; 2]);
        *bytes = read_keys(burst, max_frame, keys);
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
fn read_keys(burst: &[impl Packet], max_frame: usize, keys: &mut [Key]) -> u64 {
    let mut bytes = 0;
    for (key, packet) in keys.iter_mut().zip(burst) {
        let frame = packet.bytes();
        bytes += frame.len() as u64;
        match plain_key(frame) {
            Some(plain) if frame.len() <= max_frame => *key = plain,
            _ => read_other_key(frame, max_frame, key),
        }
    }
    bytes
}

#[inline(never)]
fn read_other_key(frame: &[u8], max_frame: usize, key: &mut Key) {
    *key = key_of(frame).ok().filter(|_| frame.len() <= max_frame).unwrap_or([REJECTED, 0]);
}
