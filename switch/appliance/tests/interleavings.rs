//! What the servers' threads share, under every interleaving that loom finds. The sources are
//! compiled again here, with loom's mutex in place of the standard one.

#![allow(clippy::unwrap_used)]

#[path = "../src/server/latest.rs"]
mod latest;
#[path = "../src/server/seat.rs"]
mod seat;

use loom::sync::atomic::{AtomicU32, Ordering::SeqCst};
use loom::sync::{Arc, Mutex};
use loom::thread;
use nix::sys::socket::Shutdown;
use std::collections::BTreeSet;
use std::os::unix::net::UnixStream;
use std::time::Instant;

/// What `model` gives, over all interleavings.
fn outcomes<T: Ord + Clone + Send + 'static>(model: fn() -> T) -> Vec<T> {
    let seen = std::sync::Arc::new(std::sync::Mutex::new(BTreeSet::new()));
    let record = seen.clone();
    loom::model(move || {
        let outcome = model();
        record.lock().unwrap().insert(outcome);
    });
    seen.lock().unwrap().iter().cloned().collect()
}

#[test]
fn clients_may_share_an_answer_but_never_get_one_from_before_their_request() {
    let answers_made = outcomes(|| {
        let shared = Arc::new((latest::Latest::default(), AtomicU32::new(0), AtomicU32::new(0)));
        let change_and_ask =
            |(latest, changes, made): &(latest::Latest<u32>, AtomicU32, AtomicU32)| {
                let own_change = changes.fetch_add(1, SeqCst) + 1;
                let answer = latest.get(|| {
                    made.fetch_add(1, SeqCst);
                    changes.load(SeqCst)
                });
                assert!(answer >= own_change);
            };
        let theirs = shared.clone();
        let other = thread::spawn(move || change_and_ask(&theirs));
        change_and_ask(&shared);
        other.join().unwrap();
        shared.2.load(SeqCst)
    });
    assert_eq!(answers_made, [1, 2]);
}

#[test]
fn answers_are_made_at_least_20_ms_apart() {
    loom::model(|| {
        let latest = latest::Latest::default();
        let [first, second] = [(); 2].map(|()| latest.get(Instant::now));
        assert!((second - first).as_millis() >= 20);
    });
}

#[test]
fn a_client_ends_exactly_if_the_acceptor_has_given_its_seat_away() {
    let given_away_and_goes_on = outcomes(|| {
        let seat = Arc::new(seat::Seat::new(UnixStream::pair().unwrap().0.into()));
        let theirs = seat.clone();
        let acceptor = thread::spawn(move || theirs.waiting_since().is_some() && theirs.displace());
        let goes_on = (0..2).all(|_| seat.wait(Instant::now(), Shutdown::Read, thread::yield_now));
        (acceptor.join().unwrap(), goes_on)
    });
    assert_eq!(given_away_and_goes_on, [(false, true), (true, false)]);
}
