//! Rates, sizes and durations. Each is a whole number of its smallest unit.
//!
//! `Display` is exact, so it parses back to the same value. With a precision, as in `{:.2}`, it
//! rounds to that many decimals.

use crate::error::shorten;
use std::fmt::{self, Display};
use std::str::FromStr;

/// What an ATM cell counts on a link.
pub const CELL_BYTES: u64 = 53;

/// Bits per second.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(pub u64);

/// Bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Size(pub u64);

/// Nanoseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration(pub u64);

crate::serde_as_text!(Rate, Size, Duration);

impl Rate {
    pub const fn kbit(count: u64) -> Self {
        Self(count * 1_000)
    }

    pub const fn mbit(count: u64) -> Self {
        Self(count * 1_000_000)
    }

    pub const fn gbit(count: u64) -> Self {
        Self(count * 1_000_000_000)
    }

    pub const fn cells_per_second(count: u64) -> Self {
        Self(count * CELL_BYTES * 8)
    }

    pub const fn bps(self) -> u64 {
        self.0
    }
}

impl Size {
    pub const fn bytes(self) -> u64 {
        self.0
    }

    pub const fn bits(self) -> u64 {
        self.0.saturating_mul(8)
    }
}

impl Duration {
    pub const fn micros(count: u64) -> Self {
        Self(count * 1_000)
    }

    pub const fn millis(count: u64) -> Self {
        Self(count * 1_000_000)
    }

    pub const fn secs(count: u64) -> Self {
        Self(count * 1_000_000_000)
    }

    pub const fn nanos(self) -> u64 {
        self.0
    }

    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }
}

impl From<Duration> for std::time::Duration {
    fn from(duration: Duration) -> Self {
        Self::from_nanos(duration.0)
    }
}

/// Writes `value` in the largest of `units` that it reaches, each 1,000 times the one before.
fn write_scaled(out: &mut fmt::Formatter<'_>, value: u64, units: &[&str]) -> fmt::Result {
    let step = (value.max(1).ilog10() as usize / 3).min(units.len() - 1);
    let decimals = out.precision().unwrap_or(usize::MAX).min(3 * step);
    let dropped = 10u128.pow((3 * step - decimals) as u32);
    let kept = (u128::from(value) + dropped / 2) / dropped;
    let one = 10u128.pow(decimals as u32);
    let number = format!("{}.{:0decimals$}", kept / one, kept % one);
    write!(out, "{} {}", number.trim_end_matches('0').trim_end_matches('.'), units[step])
}

impl Display for Rate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(out, self.0, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s"])
    }
}

impl Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} B", self.0)
    }
}

impl Display for Duration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => out.write_str("0 s"),
            nanos => write_scaled(out, nanos, &["ns", "us", "ms", "s"]),
        }
    }
}

/// One kind of quantity, as its parser sees it.
struct Kind {
    name: &'static str,
    example: &'static str,
    /// What one of the named unit is worth, or the question that the unit raises.
    unit: fn(&str) -> Option<Result<u128, String>>,
    /// How many of those make one of the value that is stored.
    divisor: u128,
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let kind = Kind { name: "rate", example: "100 Mbit/s", unit: rate_unit, divisor: 1 };
        kind.parse(text).map(Self)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Kind { name: "size", example: "1500 B", unit: bits_in, divisor: 8 }.parse(text).map(Self)
    }
}

impl FromStr for Duration {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let kind = Kind { name: "duration", example: "10 ms", unit: time_unit, divisor: 1 };
        kind.parse(text).map(Self)
    }
}

impl Kind {
    fn parse(&self, text: &str) -> Result<u64, String> {
        let Self { name, example, .. } = self;
        let fault = |cause: &str| format!("`{}` {cause}", shorten(text, 60));
        let (number, unit) = split_number(text.trim());
        if text.trim().starts_with(['-', '\u{2212}']) {
            return Err(fault(&format!("is negative, which a {name} cannot be")));
        }
        if number.contains(',') {
            return Err(fault(
                "has a comma, which could mark decimals or thousands; write `1.5` or `1500`",
            ));
        }
        let malformed = || fault(&format!("is not a {name}; write it like `{example}`"));
        let (digits, exponent) = decimal(number).ok_or_else(malformed)?;
        let unit: String = unit.chars().filter(|c| !c.is_whitespace()).collect();
        if unit.is_empty() {
            return Err(fault(&format!("needs a unit, as in `{example}`")));
        }
        let worth = (self.unit)(&unit).ok_or_else(malformed)?.map_err(|cause| fault(&cause))?;
        match scale(digits, exponent, worth, self.divisor) {
            None => Err(fault("is too large")),
            Some(0) if digits > 0 => Err(fault("is too small: it would round to 0")),
            Some(value) => Ok(value),
        }
    }
}

fn split_number(text: &str) -> (&str, &str) {
    let bytes = text.as_bytes();
    let in_number = |at: usize| match bytes[at] {
        b'0'..=b'9' | b'.' | b',' | b'_' | b'+' | b'-' => true,
        b'e' | b'E' => matches!(bytes.get(at + 1), Some(b'0'..=b'9' | b'+' | b'-')),
        _ => false,
    };
    text.split_at((0..bytes.len()).find(|&at| !in_number(at)).unwrap_or(bytes.len()))
}

/// A decimal number as digits times a power of ten. Floating point would make 149.76 inexact.
fn decimal(number: &str) -> Option<(u128, i32)> {
    // Enough for any u64, while leaving room to multiply by a unit.
    const MOST_DIGITS: u128 = 10u128.pow(22);
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let mantissa = mantissa.strip_prefix('+').unwrap_or(mantissa).replace('_', "");
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((&mantissa, ""));
    let mut exponent =
        i32::from(exponent.parse::<i16>().ok()?) - i32::try_from(fraction.len()).ok()?;
    let mut digits = None;
    for digit in whole.chars().chain(fraction.chars()) {
        let (so_far, digit) = (digits.unwrap_or(0), digit.to_digit(10)?);
        if so_far < MOST_DIGITS {
            digits = Some(so_far * 10 + u128::from(digit));
        } else {
            exponent = exponent.saturating_add(1);
        }
    }
    Some((digits?, exponent))
}

/// `digits * 10^exponent * worth / divisor`, to the nearest whole number.
fn scale(digits: u128, exponent: i32, worth: u128, divisor: u128) -> Option<u64> {
    let value = digits.checked_mul(worth)?;
    let power = 10u128.checked_pow(exponent.unsigned_abs());
    let (value, divisor) = if value == 0 {
        return Some(0);
    } else if exponent >= 0 {
        (value.checked_mul(power?)?, divisor)
    } else {
        (value, power.and_then(|power| power.checked_mul(divisor)).unwrap_or(u128::MAX))
    };
    u64::try_from(value / divisor + u128::from(value % divisor >= divisor.div_ceil(2))).ok()
}

fn prefix(text: &str) -> Option<u128> {
    Some(match text.to_lowercase().as_str() {
        "" => 1,
        "k" | "kilo" => 1_000,
        "m" | "mega" => 1_000_000,
        "g" | "giga" => 1_000_000_000,
        "t" | "tera" => 1_000_000_000_000,
        "ki" => 1 << 10,
        "mi" => 1 << 20,
        "gi" => 1 << 30,
        _ => return None,
    })
}

/// A unit of data whose name is spelt out, in bits.
fn spelt_out(unit: &str) -> Option<u128> {
    let lower = unit.to_lowercase();
    let singular = lower.strip_suffix('s').unwrap_or(&lower);
    [("bit", 1), ("byte", 8), ("octet", 8), ("cell", u128::from(CELL_BYTES) * 8)]
        .into_iter()
        .find_map(|(name, bits)| Some(prefix(singular.strip_suffix(name)?)? * bits))
}

fn bits_or_bytes(multiple: &str, per: &str) -> String {
    let multiple = multiple.to_uppercase().replace('K', "k").replace('I', "i");
    format!("could mean bits or bytes; write `{multiple}bit{per}` or `{multiple}B{per}`")
}

fn bits_in(unit: &str) -> Option<Result<u128, String>> {
    if let Some(bits) = spelt_out(unit) {
        return Some(Ok(bits));
    }
    let multiple = unit.strip_suffix(['B', 'b'])?;
    let times = prefix(multiple)?;
    // People write `kb` for kilobytes as often as for kilobits.
    Some(if unit.ends_with('B') { Ok(times * 8) } else { Err(bits_or_bytes(multiple, "")) })
}

fn rate_unit(unit: &str) -> Option<Result<u128, String>> {
    let (data, per) = ["/s", "/sec", "/second", "ps"]
        .into_iter()
        .find_map(|per| {
            let (data, end) = unit.split_at_checked(unit.len().checked_sub(per.len())?)?;
            end.eq_ignore_ascii_case(per).then_some((data, end))
        })
        .or_else(|| unit.to_lowercase().ends_with("bit").then_some((unit, "")))?;
    if let Some(bits) = spelt_out(data) {
        return Some(Ok(bits));
    }
    if data.eq_ignore_ascii_case("c") {
        return Some(Ok(u128::from(CELL_BYTES) * 8));
    }
    let multiple = data.strip_suffix(['B', 'b'])?;
    let times = prefix(multiple)?;
    Some(if data.ends_with('b') {
        Ok(times)
    } else if per.starts_with("/s") {
        Ok(times * 8)
    } else {
        // In `MBPS` and `MBps`, the capital may be only a habit of typing.
        Err(bits_or_bytes(multiple, "/s"))
    })
}

fn time_unit(unit: &str) -> Option<Result<u128, String>> {
    const SECOND: u128 = 1_000_000_000;
    let unit = unit.to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u");
    Some(Ok(match unit.as_str() {
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => 1,
        "us" | "usec" | "microsecond" | "microseconds" => 1_000,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1_000_000,
        "s" | "sec" | "secs" | "second" | "seconds" => SECOND,
        "min" | "mins" | "minute" | "minutes" => 60 * SECOND,
        "h" | "hour" | "hours" => 3_600 * SECOND,
        "m" => return Some(Err("could mean `min` or `ms`; write one of those".into())),
        _ => return None,
    }))
}
