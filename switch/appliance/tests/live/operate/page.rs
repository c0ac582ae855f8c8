//! The status page, in a real browser.

use crate::harness::{Lab, Process, wait_for};

/// The promise is 100 s, so that no stall makes a packet late.
const MARKUP_IN_NAMES: &str = r#"
ports:
  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - name: <b>wan</b>
    device: net_af_packet1,iface=b
    rate: 100 Mbit/s
    scheduler: {type: rcsp, levels: [100 s]}
connections:
  - name: <script>document.title="run"</script><img src=x>&lt;\
    from: a
    to: <b>wan</b>
    match: {protocol: udp, dst_port: 5004}
    traffic: {rate: 64 kbit/s, burst: 100 kB}
"#;

#[test]
fn a_browser_shows_delay_against_promise_and_names_stay_text() {
    let Some(lab) = Lab::new() else { return };
    let (bench, mut switch, mut voice) = lab.voice_across(MARKUP_IN_NAMES);
    voice.send(40, 200);
    voice.expect_all();
    let connection = super::status(&switch).connections.remove(0);

    // In the switch's namespace, the browser can reach nothing else.
    let mut browser = bench.middle.command("chromium");
    browser.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
    ]);
    browser.arg(format!("--user-data-dir={}", lab.path("browser").display()));
    browser.arg("--dump-dom").arg(format!("http://{}/", switch.address));
    // A browser that stalls may be caught in the page's next refresh.
    let document = wait_for("the whole page", || {
        let mut browser = Process::spawn(&mut browser);
        browser.wait();
        Some(browser.stdout()).filter(|document| document.contains("<h2>Workers</h2>"))
    });

    // The browser writes its tree out again: elements as tags, and text with escapes.
    let name = r#"&lt;script&gt;document.title="run"&lt;/script&gt;&lt;img src=x&gt;&amp;lt;\"#;
    let longest = ratewire::views::time(connection.delay.max_s);
    let row = [name, "a", "&lt;b&gt;wan&lt;/b&gt;", "64 kbit/s", "1", "100 s", &longest]
        .join("</td><td>");
    assert!(connection.delay.max_s > 0.0 && document.contains(&row), "{row} is not in {document}");
    for present in ["<title>Ratewire</title>", "<meter value=", "No packet has left later"] {
        assert!(document.contains(present), "{present} is not in {document}");
    }
    for element in ["<script", "<img", "<b>"] {
        assert!(!document.contains(element), "{element} is in {document}");
    }

    let label = r#"<script>document.title=\"run\"</script><img src=x>&lt;\\"#;
    assert!(switch.metrics().connection("tx_packets_total", label) >= 40.0);
    switch.stop();
}
