//! Units, traces, captures, and switch and network files.

use crate::frames::udp_frame;
use ratewire_config::network::Network;
use ratewire_config::{Config, Duration, Mac, Prefix, Rate, Size, text};
use ratewire_control::Switch;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_sim::capture::{self, Reader, Writer};
use ratewire_sim::fit::{Fit, Workload};
use ratewire_sim::input::Input;
use ratewire_sim::trace::{self, Layout, Unit};
use std::fmt::{Debug, Display};
use std::str::FromStr;

fn texts<const N: usize>(texts: [&str; N]) -> Vec<Vec<u8>> {
    texts.map(Vec::from).into()
}

fn assert_parses_back<T: FromStr<Err = String> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse(), Ok(value));
    }
}

pub fn units(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    assert_parses_back::<Rate>(&text);
    assert_parses_back::<Size>(&text);
    assert_parses_back::<Duration>(&text);
    assert_parses_back::<Mac>(&text);
    assert_parses_back::<Prefix>(&text);
}

pub fn unit_seeds() -> Vec<Vec<u8>> {
    texts([
        "149.76 Mbit/s",
        "1e3cells/s",
        "100Mbps",
        "1_5 KiB",
        "0.5 \u{b5}s",
        "02:00:00:00:00:01",
        "10.0.0.0/8",
        "2001:db8::/32",
    ])
}

fn fit(workload: Result<Workload, String>) {
    if let Ok(workload) = workload {
        Fit::new(&workload, Rate::mbit(155)).contracts(Duration::millis(40));
    }
}

/// The first byte answers the reader's questions, and says whether to go on to fit the trace.
pub fn traces(input: &[u8]) {
    let Some((&choice, bytes)) = input.split_first() else { return };
    let Ok(text) = text::decode(bytes) else { return };
    let column =
        [None, Some("1"), Some("2"), Some("size")][usize::from(choice & 3)].map(String::from);
    let unit = Unit::ALL.get(usize::from(choice >> 2 & 3)).copied();
    match trace::parse(&text, "trace", &Layout { column, unit }) {
        Ok(frames) if choice == u8::MAX - 3 => fit(Workload::of_trace(&frames, 25.0, None)),
        Ok(frames) => assert!(frames.iter().all(|&bytes| bytes <= trace::LARGEST_FRAME_BYTES)),
        Err(error) => assert!(!error.to_string().contains('\x1b')),
    }
}

pub fn trace_seeds() -> Vec<Vec<u8>> {
    let mut seeds = texts([
        "\x0c534\n134\n5.3e2\n",
        "\x0c# No   Time [ms]   Size [Bit]\n0\t0.0\t4272\n1\t33.3\t800\n",
        "\x03Title\r\nn;\"size\";bytes\r\n0,0;1;2\r\n",
    ]);
    seeds.push(b"\xfc9000\n100\n0\n300\n".into());
    seeds
}

pub fn captures(input: &[u8]) {
    let Ok(mut reader) =
        Input::new(std::io::Cursor::new(input.to_vec()), "capture").and_then(Reader::new)
    else {
        return;
    };
    let Ok(arrivals) = reader.arrivals() else { return };
    assert!(arrivals.is_sorted_by_key(|&(time, _)| time));
    assert!(arrivals.iter().all(|&(_, length)| length as usize <= capture::LONGEST_PACKET + 14));
    // Fitting takes a thousand times as long as reading.
    if arrivals.len() == 3 {
        fit(Workload::of_capture(arrivals));
    }
}

pub fn capture_seeds() -> Vec<Vec<u8>> {
    let pcap = Writer::new(Vec::new()).and_then(|mut writer| {
        [5, 9_000, 70].into_iter().try_for_each(|time| writer.write(time, &udp_frame(&[])))?;
        writer.finish()
    });
    let pcapng: [&[u32]; 3] = [
        &[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, !0, !0, 28],
        &[1, 28, 113, 0, 0x0001_0009, 9, 28],
        &[6, 48, 0, 0, 5, 16, 60, 0, 6, 0, 0, 48],
    ];
    let erf = capture::erf::record(5, &Cell::new(Header::new(1, 32), [7; 48]));
    vec![
        pcap.expect("memory is writable"),
        pcapng.concat().into_iter().flat_map(u32::to_le_bytes).collect(),
        erf.repeat(2),
    ]
}

pub fn configs(input: &[u8]) {
    let Ok(text) = text::decode(input) else { return };
    if text.contains("links") {
        return drop(Network::parse(&text, "network"));
    }
    let Ok(config) = Config::parse(&text, "switch") else { return };
    let saved = config.to_yaml().expect("a valid config can be saved");
    assert_eq!(Config::parse(&saved, "saved").as_ref(), Ok(&config));
    if let Ok((switch, refusals)) = Switch::admit(&config) {
        assert!(refusals.iter().all(|refusal| !refusal.reason().is_empty()));
        for leg in switch.legs() {
            assert!(switch.worst_case(leg) <= leg.promise().map(|promise| promise.delay));
        }
    }
}

pub fn config_seeds() -> Vec<Vec<u8>> {
    texts([
        include_str!("../../config/examples/contracts.yaml"),
        include_str!("../../config/examples/hrr-circuits.yaml"),
        include_str!("../../config/examples/subscribers.yaml"),
        include_str!("../../config/examples/voice-and-bulk.yaml"),
        include_str!("../switches/atm.yaml"),
        include_str!("../switches/ethernet.yaml"),
        "version: 1\nduration: 1 s\nlinks: [{name: L, from: A, to: B, rate: 1 Mbit/s}]\nflows: [{name: f, route: [L]}]",
    ])
}
