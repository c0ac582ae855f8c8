//! How many copies of one envelope a link of one level admits, by the theorems alone.

use super::last_that;
use crate::envelope::{BYTE, Envelope};
use ratewire_config::{Duration, Rate, Size};

/// Theorem 3: in any window, the copies and one `largest` item exceed what the link sends by no more
/// than it sends in `delay`.
pub fn rcsp_copies(envelope: &Envelope, link: Rate, largest: Size, delay: Duration) -> u64 {
    let fits_at = |copies: u64, (window, bytes): (Duration, Size)| {
        let arrived = u128::from(copies) * u128::from(bytes.0) + u128::from(largest.0);
        arrived <= u128::from(link.0) * (u128::from(window.0) + u128::from(delay.0)) / BYTE
    };
    let most = link.0 / envelope.sustained().rate.0.max(1);
    last_that(1..=most, |copies| envelope.knees().all(|knee| fits_at(copies, knee))).unwrap_or(0)
}

/// Theorem 1: all that the copies send in a `frame`, and one `largest` item, leave in a frame.
pub fn stop_and_go_copies(in_one_frame: Size, link: Rate, largest: Size, frame: Duration) -> u64 {
    let capacity = u128::from(link.0) * u128::from(frame.0) / BYTE;
    (capacity.saturating_sub(largest.0.into()) / u128::from(in_one_frame.0.max(1))) as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::envelope::Limit;

    #[test]
    fn copies_follow_the_two_theorems() {
        // Each sends 10,000 B in 1 ms, then 100 B a millisecond. The link sends 10,000 B a millisecond.
        let limits =
            [Limit::new(Rate::mbit(80), Size(0)), Limit::new(Rate::kbit(800), Size(9_900))];
        let (envelope, link, largest) = (Envelope::new(limits), Rate::mbit(80), Size(53));
        let copies = |ms| rcsp_copies(&envelope, link, largest, Duration::millis(ms));
        assert_eq!([copies(1), copies(10), copies(1_000)], [1, 10, 100]);
        let frame = Duration::millis(10);
        assert_eq!(stop_and_go_copies(envelope.bytes_in(frame), link, largest, frame), 9);
    }
}
