//! `import libreqos`.

use crate::folder::Folder;
use ratewire_config::Config;

const HEADER: &str = "Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,MAC,IPv4,IPv6,\
    Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment,sqm";
const ROWS: [&str; 3] = [
    r#"7,"1 Elm St., Ayr",1,Roof,North,,"192.0.2.1, 192.0.2.8/29",2001:db8:7::/56,2.5,1,50,10,,"#,
    r#"7,"1 Elm St., Ayr",2,Shed,North,,192.0.2.2,,2.5,1,50,10,,"#,
    "no,Mill,3,Gate,Valley,,192.0.2.3,,4,0,20,5,Says \"hi\",cake/none",
];
const NETWORK: &str = r#"{"Hill": {"downloadBandwidthMbps": 500, "uploadBandwidthMbps": 100, "type": "site", "children": {
    "Valley": {"virtual": true, "children": {"North": {"downloadBandwidthMbps": 2, "uploadBandwidthMbps": 40.5}}}}}}"#;
const IMPORT: &str = "import libreqos devices.csv --network network.json";

const EXPECTED: &str = "
version: 1
ports:
  - name: internet
    rate: 10 Gbit/s
    queue: fq_codel
    groups:
      - {name: Hill, assured: 1 Mbit/s, ceiling: 100 Mbit/s}
      - {name: North, parent: Hill, assured: 1 Mbit/s, ceiling: 40.5 Mbit/s}
  - name: subscribers
    rate: 10 Gbit/s
    queue: fq_codel
    groups:
      - {name: Hill, assured: 6 Mbit/s, ceiling: 500 Mbit/s}
      - {name: North, parent: Hill, assured: 2 Mbit/s, ceiling: 2 Mbit/s}
connections:
  - {name: unlisted, from: internet, to: subscribers, both_ways: true, assured: 1 Mbit/s}
  - name: 7/down
    from: internet
    to: subscribers
    group: North
    assured: 2.5 Mbit/s
    ceiling: 50 Mbit/s
    match: [{dst_ip: 192.0.2.1}, {dst_ip: 192.0.2.8/29}, {dst_ip: '2001:db8:7::/56'}, {dst_ip: 192.0.2.2}]
  - name: 7/up
    from: subscribers
    to: internet
    group: North
    assured: 1 Mbit/s
    ceiling: 10 Mbit/s
    match: [{src_ip: 192.0.2.1}, {src_ip: 192.0.2.8/29}, {src_ip: '2001:db8:7::/56'}, {src_ip: 192.0.2.2}]
  - {name: no/down, from: internet, to: subscribers, group: Hill, assured: 4 Mbit/s, ceiling: 20 Mbit/s, match: {dst_ip: 192.0.2.3}}
  - {name: no/up, from: subscribers, to: internet, group: Hill, ceiling: 5 Mbit/s, queue: fifo, match: {src_ip: 192.0.2.3}}
";

fn with(devices: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::new();
    folder.write("devices.csv", devices).write("network.json", NETWORK);
    folder
}

fn plain() -> String {
    format!("{HEADER}\n{}\n", ROWS.join("\n"))
}

#[test]
fn circuits_become_plans_in_both_directions_however_the_sheet_was_saved() {
    let german = "sep=;\nCircuit ID;IPv4;IPv6;Parent Node;Download Min Mbps;Upload Min Mbps;Download Max Mbps;Upload Max Mbps;SQM\n\
        7;192.0.2.1, 192.0.2.8/29;2001:db8:7::/56;North;2,5;1;50;10\n;;;;\n7;192.0.2.2;;North;2,50;1;50;10\n\
        no;192.0.2.3;;Valley;4;;20;5;/none";
    let utf16: Vec<u8> = format!("\u{feff}{}", german.replace(';', "\t"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let titled =
        format!("\u{feff}Subscribers, by Circuit ID\n# Circuit ID,x\n\n{}# The end\n", plain())
            .replace('\n', ",\r\n");
    for devices in [plain().into(), german.into(), utf16, titled.into()] {
        let outcome = with(devices).run(IMPORT);
        assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""));
        assert_eq!(Config::parse(&outcome.stdout, "imported"), Config::parse(EXPECTED, "expected"));
    }
}

#[test]
fn a_row_that_does_not_fit_is_named_and_nothing_is_printed() {
    for (row, cause) in [
        ("8,A,4,B,North,,192.0.2.4,,1,1,9", "the row has 11 cells, but the header has 14"),
        ("8,A,4,B,North,,192.0.2.4,,1,1,9,9,,,x", "the row has 15 cells"),
        ("8,A,4,B,North,,192.0.2.4,192.0.2.5,,1,1,9,9,,", "IPv6: `192.0.2.5` is not IPv6"),
        (
            "8,A,4,B,North,,192.0.2.4,,1,1,\"1,000\",9,,",
            "Download Max Mbps: `1,000` could have decimals or thousands",
        ),
        ("8,A,4,B,North,,192.0.2.4,,1,10,9,9,,", "Upload Min Mbps is above Upload Max Mbps"),
        (
            "8,A,4,B,Nort,,192.0.2.4,,1,1,9,9,,",
            "Parent Node: unknown node `Nort`; did you mean `North`?",
        ),
        ("8,A,4,B,North,,192.0.2.2,,1,1,9,9,,", "192.0.2.2 belongs to circuit `7` too, on line 3"),
        (
            "7,A,4,B,North,,192.0.2.4,,1,1,9,9,,",
            "circuit `7` has other rates, another parent or another sqm on line 2",
        ),
        (",A,4,B,North,,192.0.2.4,,1,1,9,9,,", "Circuit ID: the name is empty"),
        (
            "#N/A,A,4,B,North,,192.0.2.4,,#REF!,1,9,9,,",
            "Download Min Mbps: `#REF!` is not a number",
        ),
        (
            "8,A,4,B,North,,192.0.2.4,,1,1,9,9,\"x,\n9,A,4,B,North,,192.0.2.5,,1,1,9,9,,",
            "a quote that opens in this row",
        ),
    ] {
        let outcome = with(format!("{}\n{row}\n", plain())).run(IMPORT);
        outcome.assert_fails(2, &format!("devices.csv:6: {cause}"));
        assert_eq!(outcome.stdout, "");
    }
}

#[test]
fn a_faulty_network_is_named_and_a_missing_one_is_noted() {
    for (network, cause) in [
        (r#"{"A": {"downloadBandwidthMbps": 5}}"#, "node `A`: `uploadBandwidthMbps` is missing"),
        (
            r#"{"A": {"virtual": true}, "A": {"virtual": true}}"#,
            "node `A`: another node has the same name",
        ),
        ("{\n\"A\": 5}", "network.json:2: invalid type"),
    ] {
        with(plain()).write("network.json", network).run(IMPORT).assert_fails(2, cause);
    }
    let flat =
        with(plain()).run("import libreqos devices.csv --rate 1Gbit/s --internet 0000:3b:00.0");
    flat.assert_fails(0, "`Parent Node` is not used");
    let port = Config::parse(&flat.stdout, "imported").unwrap().ports.remove(0);
    assert_eq!(
        (port.rate.0, port.device.as_deref(), port.groups.len()),
        (1_000_000_000, Some("0000:3b:00.0"), 0)
    );
}

#[test]
fn check_of_thousands_of_subscribers_fits_a_screen_and_a_half() {
    let row = |n: u32| format!("{n},,,,North,,10.{}.{}.1,,0,0,50,10,,\n", n / 256, n % 256);
    let folder = with(format!("{HEADER}\n{}", (0..1_000).map(row).collect::<String>()));
    folder.write("switch.yaml", folder.run(IMPORT).stdout);
    let short = folder.run("check switch.yaml").stdout;
    assert!(short.lines().count() < 40, "{short}");
    assert!(
        short.contains("and 1982 more connections (0 refused, 0 guaranteed, 1982 best effort)"),
        "{short}"
    );
    assert!(folder.run("check switch.yaml --all").stdout.contains("999/up"));
    let report = folder.run("check switch.yaml --json").json();
    assert_eq!(report["connections"].as_array().unwrap().len(), 2_002);
    assert_eq!(
        (&report["groups"][2]["name"], &report["groups"][2]["connections"]),
        (&"Hill".into(), &1_000.into())
    );
}
