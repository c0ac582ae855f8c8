//! An answer that is costly to make, shared by the clients that ask for it at the same time.

use super::Mutex;
use std::sync::PoisonError;
use std::time::{Duration, Instant};

/// Each answer takes a snapshot from the workers.
const LEAST_REST: Duration = Duration::from_millis(20);

pub struct Latest<T>(Mutex<Option<Made<T>>>);

struct Made<T> {
    began: Instant,
    ended: Instant,
    answer: T,
}

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T: Clone> Latest<T> {
    /// An answer that was begun after this call, so never a stale one. However many clients ask,
    /// at most 50 are made in a second, with at most half of one CPU.
    pub fn get(&self, make: impl FnOnce() -> T) -> T {
        let asked = Instant::now();
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(made) = last.as_ref() {
            if made.began > asked {
                return made.answer.clone();
            }
            let rest = LEAST_REST.max(made.ended - made.began);
            std::thread::sleep(rest.saturating_sub(made.ended.elapsed()));
        }
        let began = Instant::now();
        let answer = make();
        *last = Some(Made { began, ended: Instant::now(), answer: answer.clone() });
        answer
    }
}
