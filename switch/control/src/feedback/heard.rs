//! The shares that a port has heard, as soft state.

use ratewire_pipelines::shares::Quota;
use ratewire_pipelines::time::{MILLISECOND, SECOND, Time};
use ratewire_pipelines::wire::control::{Advert, ClassId, LinkId};
use std::collections::HashMap;

pub const MAX_LINKS: usize = 4096;
/// A link's shares lapse after this many of its intervals without a word from it.
const INTERVALS_VALID: u64 = 3;
/// No share is believed to be less, so that a flow is never stopped for good.
const LEAST_QUOTA: u64 = 1_000;

struct Entry {
    advert: Advert,
    at: Time,
    has_lapsed: bool,
}

impl Entry {
    fn intervals_since(&self, now: Time) -> u64 {
        now.saturating_sub(self.at) / self.advert.interval.clamp(MILLISECOND, 3_600 * SECOND)
    }
}

#[derive(Default)]
pub struct Heard {
    links: HashMap<LinkId, Entry>,
    has_changed: bool,
}

impl Heard {
    /// False for a copy of what has been heard, which must go no further. After an interval's silence any sequence
    /// number is news, since the sender may have restarted.
    pub fn take(&mut self, now: Time, advert: &Advert) -> bool {
        if self.links.len() >= MAX_LINKS && !self.links.contains_key(&advert.link) {
            self.links.retain(|_, entry| !entry.has_lapsed);
        }
        let old = self.links.get(&advert.link);
        let is_news = old.map_or(self.links.len() < MAX_LINKS, |old| {
            advert.sequence.wrapping_sub(old.advert.sequence).cast_signed() > 0
                || old.intervals_since(now) > 0
        });
        if is_news {
            self.has_changed |=
                old.is_none_or(|old| old.has_lapsed || old.advert.shares != advert.shares);
            self.links
                .insert(advert.link, Entry { advert: advert.clone(), at: now, has_lapsed: false });
        }
        is_news
    }

    /// Lets old shares lapse, and says whether any quota may have changed since the last call.
    pub fn refresh(&mut self, now: Time) -> bool {
        for entry in self.links.values_mut() {
            if !entry.has_lapsed && entry.intervals_since(now) >= INTERVALS_VALID {
                (entry.has_lapsed, self.has_changed) = (true, true);
            }
        }
        std::mem::take(&mut self.has_changed)
    }

    /// Links of `route` whose shares have never come, or have lapsed.
    pub fn silent(&self, route: &[LinkId]) -> usize {
        route
            .iter()
            .filter(|link| self.links.get(link).is_none_or(|entry| entry.has_lapsed))
            .count()
    }

    /// The least share on `route`. A silent link counts as `fallback`, or as its last share if that was less.
    pub fn quota(&self, class: ClassId, route: &[LinkId], fallback: u64) -> Quota {
        let at_link = |&bottleneck: &LinkId| {
            let rate = match self.links.get(&bottleneck) {
                Some(entry) if entry.has_lapsed => entry.advert.share(class).min(fallback),
                Some(entry) => entry.advert.share(class),
                None => fallback,
            };
            Quota { rate: rate.max(LEAST_QUOTA), bottleneck }
        };
        let least = route.iter().map(at_link).min_by_key(|quota| quota.rate);
        least.unwrap_or(Quota { rate: fallback, bottleneck: LinkId::default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUTE: [LinkId; 2] = [LinkId(1), LinkId(2)];

    fn advert(link: u64, sequence: u32, share: u64) -> Advert {
        Advert {
            link: LinkId(link),
            sequence,
            hops_left: 1,
            interval: SECOND,
            shares: vec![(ClassId(0), share)],
        }
    }

    #[test]
    fn copies_and_older_packets_are_not_news_but_a_restarted_sender_is() {
        let mut heard = Heard::default();
        for (now, sequence, is_news) in [
            (0, u32::MAX, true),
            (1, u32::MAX, false),
            (2, 90, true),
            (3, 89, false),
            (SECOND + 2, 1, true),
        ] {
            assert_eq!(heard.take(now, &advert(1, sequence, 5_000)), is_news, "number {sequence}");
        }
    }

    #[test]
    fn the_quota_is_the_least_share_and_falls_back_after_three_silent_intervals() {
        let mut heard = Heard::default();
        let quota = |heard: &Heard, fallback| {
            let Quota { rate, bottleneck } = heard.quota(ClassId(0), &ROUTE, fallback);
            (rate, bottleneck.0, heard.silent(&ROUTE))
        };
        heard.take(0, &advert(2, 1, 9_000));
        assert_eq!(quota(&heard, 2_000), (2_000, 1, 1));
        heard.take(SECOND, &advert(1, 1, 20_000));
        assert!(heard.refresh(SECOND) && !heard.refresh(3 * SECOND - 1));
        assert_eq!(quota(&heard, 2_000), (9_000, 2, 0));
        assert!(heard.refresh(3 * SECOND));
        assert_eq!([quota(&heard, 2_000), quota(&heard, 15_000)], [(2_000, 2, 1), (9_000, 2, 1)]);
    }

    #[test]
    fn the_number_of_links_is_bounded_and_lapsed_ones_make_room() {
        let mut heard = Heard::default();
        assert_eq!(
            (0..5_000).filter(|&link| heard.take(0, &advert(link, 1, 5_000))).count(),
            MAX_LINKS
        );
        heard.refresh(3 * SECOND);
        assert!(heard.take(3 * SECOND, &advert(5_000, 1, 5_000)));
    }
}
