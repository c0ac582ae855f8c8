//! Files as people save and type them.

use crate::{PORTS, with_connections};
use ratewire_config::Config;

fn load(bytes: &[u8]) -> Result<Config, ratewire_config::Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Config::load(&file)
}

#[test]
fn every_encoding_and_line_ending_gives_the_same_switch() {
    let text =
        format!("{PORTS}  - name: caf\u{e9}\n    rate: 1 Mbit/s\n    allowance: 5 \u{b5}s\n");
    let clean = Config::parse(&text, "test.yaml").unwrap();
    assert_eq!((clean.ports[2].name.as_str(), clean.ports[2].allowance.0), ("caf\u{e9}", 5_000));
    for text in [
        text.clone(),
        format!("\u{feff}{text}"),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace('\n', "  \n\n"),
        text.replace(' ', "\u{a0}"),
        text.replace("lan", "l\u{200b}an"),
        format!("# Title\n---\n{text}...\n"),
    ] {
        let encodings: [Vec<u8>; 5] = [
            text.clone().into_bytes(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
        ];
        for bytes in encodings {
            assert_eq!(load(&bytes).as_ref(), Ok(&clean), "{text:?}");
        }
    }
}

#[test]
fn keywords_take_any_letter_case() {
    let spelt = |scheduler: &str, keys: &str| {
        let text = with_connections(&[&format!("name: c, from: lan, to: wan, {keys}")]);
        Config::parse(&text.replace("rcsp", scheduler), "test.yaml").unwrap()
    };
    assert_eq!(
        spelt(
            "Stop-and-Go",
            "both_ways: Yes, match: {protocol: UDP, dscp: EF, ethertype: IPv4, src_mac: 0200.00AB.0001}"
        ),
        spelt(
            "stop_and_go",
            "both_ways: true, match: {protocol: 17, dscp: 46, ethertype: 0x0800, src_mac: 02:00:00:ab:00:01}"
        ),
    );
}

#[test]
fn names_that_look_like_other_things_stay_names() {
    for name in ["no", "007", "1.10", "1e3", "true", "0x10", "2026-01-01", "12:30", ".nan"] {
        let text =
            with_connections(&[&format!("name: {name}, from: lan, to: wan")]).replace("lan", name);
        let config = Config::parse(&text, "test.yaml").unwrap();
        assert_eq!([&config.ports[0].name, &config.connections[0].name], [name, name]);
        assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved.yaml"), Ok(config));
    }
}

#[test]
fn a_binary_file_is_called_one() {
    assert!(load(b"\xd4\xc3\xb2\xa1\x02\0\x04\0").unwrap_err().cause.contains("not a text file"));
    assert!(load(b"\x1f\x8b\x08\0").unwrap_err().cause.contains("gzip"));
}

#[test]
fn a_windows_code_page_is_read_where_that_is_safe() {
    let with = |lines: &[u8]| load(&[PORTS.as_bytes(), lines].concat());
    let config =
        with(b"# \x93Quoted\x94\n  - {name: a, rate: 1\xa0Mbit/s, allowance: 5 \xb5s}\n").unwrap();
    assert_eq!(config.ports[2].allowance.0, 5_000);
    assert!(
        with(b"  - {name: \x80, rate: 1 Mbit/s}\n")
            .unwrap_err()
            .cause
            .contains("save the file as UTF-8")
    );
}
