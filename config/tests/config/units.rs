use proptest::prelude::*;
use ratewire_config::{Duration, Rate, Size};

#[test]
fn rates_are_exact_however_they_are_typed() {
    for text in [
        "100 Mbit/s",
        "100Mbps",
        "100 mbps",
        "0.1 Gbit/s",
        ".1Gb/s",
        "100 Mb/s",
        "100mbit",
        "100 MBit/s",
        "100 MBIT/S",
        "100\u{a0}Mbit/s",
        "100_000 kbit/s",
        "1e8 bit/s",
        "12.5 MB/s",
        "100 Mbits/sec",
        "100 megabits/second",
        " +100 Mbit / s ",
    ] {
        assert_eq!(text.parse(), Ok(Rate(100_000_000)), "{text}");
    }
    assert_eq!("149.76 Mbit/s".parse(), Ok(Rate(149_760_000)));
    assert_eq!("1000 cells/s".parse(), Ok(Rate(424_000)));
    assert_eq!("1000 cps".parse(), Ok(Rate(424_000)));
}

#[test]
fn sizes_and_durations_are_exact_however_they_are_typed() {
    for (text, bytes) in [
        ("1500 B", 1500),
        ("1.5kB", 1500),
        ("2 KiB", 2048),
        ("3 cells", 159),
        ("200 bits", 25),
        ("9 Bytes", 9),
    ] {
        assert_eq!(text.parse(), Ok(Size(bytes)), "{text}");
    }
    for text in
        ["1500 us", "1500\u{b5}s", "1500 \u{3bc}s", "1.5 ms", "1.5 MS", "0.0015 s", "1.5e6 ns"]
    {
        assert_eq!(text.parse(), Ok(Duration(1_500_000)), "{text}");
    }
    assert_eq!("2 min".parse(), Ok(Duration::secs(120)));
}

#[test]
fn what_could_mean_two_things_is_refused_with_the_reason() {
    for (text, cause) in [
        ("100", "needs a unit"),
        ("100 MBPS", "bits or bytes"),
        ("100 MBps", "bits or bytes"),
        ("100 MB/S", "bits or bytes"),
        ("1,500 kbit/s", "comma"),
        ("-1 Mbit/s", "negative"),
        ("100 M", "not a rate"),
        ("100 MB", "not a rate"),
        ("1 000 kbit/s", "not a rate"),
        ("1.2.3 bit/s", "not a rate"),
        ("1e30 Gbit/s", "too large"),
        ("0.1 bit/s", "too small"),
        ("", "not a rate"),
    ] {
        assert!(text.parse::<Rate>().unwrap_err().contains(cause), "{text}");
    }
    assert!("64 kb".parse::<Size>().unwrap_err().contains("`kbit` or `kB`"));
    assert!("5 m".parse::<Duration>().unwrap_err().contains("`min` or `ms`"));
}

#[test]
fn display_is_exact_unless_given_a_precision() {
    assert_eq!(Rate(149_760_000).to_string(), "149.76 Mbit/s");
    assert_eq!(Rate(100_000_000).to_string(), "100 Mbit/s");
    assert_eq!(Rate(0).to_string(), "0 bit/s");
    assert_eq!(Duration(1_000_001).to_string(), "1.000001 ms");
    assert_eq!(format!("{:.2}", Duration(1_236_000)), "1.24 ms");
    assert_eq!(format!("{:.0}", Duration(100_400)), "100 us");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn display_parses_back(value: u64, shift in 0..64) {
        let value = value >> shift;
        prop_assert_eq!(Rate(value).to_string().parse(), Ok(Rate(value)));
        prop_assert_eq!(Size(value).to_string().parse(), Ok(Size(value)));
        prop_assert_eq!(Duration(value).to_string().parse(), Ok(Duration(value)));
    }
}
