//! Nanoseconds from the CPU's cycle counter.

use std::time::Duration;

const FRACTION_BITS: u32 = 40;
/// Each end of the interval is known to about 50 ns, so this gives a few parts in a million.
const SHORTEST_CALIBRATION: Duration = Duration::from_millis(20);

/// Measured against the kernel's raw clock, since DPDK's own estimate is rounded to 10 MHz, which
/// would put every rate off by up to 0.25%.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: u64,
    nanoseconds_per_cycle: u64,
}

/// The two clocks, read at one moment.
pub(crate) struct Reading {
    cycles: u64,
    raw: Duration,
}

/// NTP does not slew this clock. A slew at our start would otherwise skew every rate for good.
fn raw_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable, and every kernel that DPDK runs on has this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_RAW, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

impl Reading {
    /// The tightest of several tries, as any one may be interrupted.
    pub(crate) fn take() -> Self {
        let bracket = || {
            let (before, raw, after) = (cycles(), raw_time(), cycles());
            let width = after.wrapping_sub(before);
            (width, Self { cycles: before.wrapping_add(width / 2), raw })
        };
        (0..16).map(|_| bracket()).fold(bracket(), |a, b| if b.0 < a.0 { b } else { a }).1
    }
}

impl Clock {
    pub(crate) fn calibrated_since(start: &Reading) -> Self {
        std::thread::sleep(SHORTEST_CALIBRATION.saturating_sub(raw_time() - start.raw));
        let end = Reading::take();
        let nanoseconds = (end.raw - start.raw).as_nanos();
        let cycles = u128::from(end.cycles.wrapping_sub(start.cycles).max(1));
        Self {
            origin: start.cycles,
            nanoseconds_per_cycle: ((nanoseconds << FRACTION_BITS) / cycles) as u64,
        }
    }

    /// Nanoseconds since DPDK began to start.
    #[inline]
    pub fn now(&self) -> u64 {
        let cycles = u128::from(cycles().saturating_sub(self.origin));
        ((cycles * u128::from(self.nanoseconds_per_cycle)) >> FRACTION_BITS) as u64
    }
}

#[inline]
fn cycles() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: reading the counter has no preconditions.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    // SAFETY: reading the counter has no preconditions.
    return unsafe { dpdk_sys::rw_cycles() };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_step_with_the_kernels_raw_clock_to_a_thousandth() {
        let clock = Clock::calibrated_since(&Reading::take());
        let (outer, start, inner) = (raw_time(), clock.now(), raw_time());
        std::thread::sleep(Duration::from_millis(50));
        let (least, measured, most) = (raw_time() - inner, clock.now() - start, raw_time() - outer);
        let measured = Duration::from_nanos(measured);
        assert!(least.mul_f64(0.999) < measured && measured < most.mul_f64(1.001), "{measured:?}");
    }
}
