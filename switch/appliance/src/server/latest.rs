//! An answer that is costly to make, shared by the clients that ask for it at the same time.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

#[derive(Default)]
pub struct Latest(Mutex<Option<Made>>);

struct Made {
    began: Instant,
    ended: Instant,
    text: Arc<str>,
}

impl Latest {
    /// A text that was begun after this call, so never a stale one. However many clients ask,
    /// making it takes at most half of one CPU.
    pub fn get(&self, make: impl FnOnce() -> String) -> Arc<str> {
        self.get_since(Instant::now(), make)
    }

    fn get_since(&self, asked: Instant, make: impl FnOnce() -> String) -> Arc<str> {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(made) = last.as_ref() {
            if made.began > asked {
                return Arc::clone(&made.text);
            }
            std::thread::sleep((made.ended - made.began).saturating_sub(made.ended.elapsed()));
        }
        let began = Instant::now();
        let text: Arc<str> = make().into();
        *last = Some(Made { began, ended: Instant::now(), text: Arc::clone(&text) });
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn only_those_who_asked_before_it_was_begun_share_an_answer() {
        let latest = Latest::default();
        let earlier = Instant::now() - Duration::from_millis(1);
        assert_eq!(&*latest.get(|| "first".into()), "first");
        assert_eq!(&*latest.get_since(earlier, || "unused".into()), "first");
        assert_eq!(&*latest.get(|| "second".into()), "second");
    }
}
