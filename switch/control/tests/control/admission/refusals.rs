use super::{admitted, refused};
use ratewire_config::{Duration, Rate, Size};
use ratewire_control::{Shortfall, Test};

const WAN: &str = "rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}";

#[test]
fn a_refusal_names_the_test_the_port_and_what_would_fit() {
    assert_eq!(
        refused(WAN, &["traffic: {rate: 70 Mbit/s}", "traffic: {rate: 40 Mbit/s}"]).to_string(),
        "connection `c1` is refused: the bandwidth test fails on port `out`: it needs 40 Mbit/s, and 30 Mbit/s is left. \
         It would fit with a rate of at most 30 Mbit/s"
    );
    assert_eq!(
        refused(WAN, &["traffic: {rate: 1 Mbit/s}, delay: 500 us"]).reason(),
        "the delay test fails on port `out`: it asks for 500 us, but the promise would be at least 1 ms. \
         It would fit with a delay of at least 1 ms"
    );
}

#[test]
fn advice_is_admitted_and_one_step_beyond_it_is_not() {
    for scheduler in
        ["rcsp, levels: [2 ms, 20 ms]", "stop_and_go", "hrr, levels: [{slots: 997}]", "rounds"]
    {
        let port = format!("rate: 100 Mbit/s, scheduler: {{type: {scheduler}}}");
        let first = "traffic: {rate: 61 Mbit/s, burst: 9000 B}";
        let second = |rate: Rate, delay: Duration| {
            format!("traffic: {{rate: {rate}, burst: 20000 B}}, delay: {delay}")
        };
        let (modest, patient) = (Rate::mbit(5), Duration::secs(1));

        let rate =
            refused(&port, &[first, &second(Rate::mbit(50), patient)]).advice.largest_rate.unwrap();
        admitted(&port, &[first, &second(rate, patient)]);
        refused(&port, &[first, &second(Rate(rate.0 + 1), patient)]);

        let delay =
            refused(&port, &[first, &second(modest, Duration(1))]).advice.smallest_delay.unwrap();
        admitted(&port, &[first, &second(modest, delay)]);
        refused(&port, &[first, &second(modest, Duration(delay.0 - 1))]);
    }
}

#[test]
fn a_refusal_names_each_part_of_the_margin() {
    let mut config =
        super::config(WAN, &["traffic: {rate: 2 Mbit/s, burst: 30000 B}, delay: 1 ms"]);
    config.dpdk.idle_sleep = Some(Duration::micros(100));
    let text = ratewire_control::Switch::new(&config).unwrap_err().to_string();
    let parts = "700 us, which is its 1 ms less 100 us for the port's `allowance` and 200 us for `idle_sleep`";
    assert!(text.contains(parts), "{text}");
}

#[test]
fn buffers_are_tested_for_the_queue_and_for_the_port() {
    let voice = "traffic: {rate: 2 Mbit/s, burst: 3000 B}, delay: 1 ms";
    assert_eq!(
        refused(WAN, &[&format!("{voice}, buffer: 37")]).shortfall,
        Shortfall::OwnBuffer { needs: 38, given: 37 }
    );
    // Half of the port's buffer is best effort's. Each adds its burst, and 57 B that come during the margin and one
    // largest frame. So two take 73 frames of 84 B, and three 110.
    let refusal = refused(&format!("{WAN}, buffer: 200"), &[voice, voice, voice]);
    assert_eq!(refusal.shortfall, Shortfall::Buffers { needs: 37, left: 27 });
    assert_eq!(refusal.advice.largest_burst, Some(Size(100 * 84 - 2 * 3_057 - 57)));
}

#[test]
fn a_contract_that_the_port_could_never_serve_gets_no_advice() {
    for (port, connection) in [
        ("rate: 1 Gbit/s", "traffic: {rate: 1 Mbit/s}"),
        (WAN, "traffic: {rate: 1 Mbit/s, burst: 83 B}"),
        (WAN, "traffic: {rate: 1 Mbit/s}, level: 3"),
        (WAN, "traffic: {xmin: 1 ms, xave: 1 ms, interval: 1 ms, smax: 60 B}"),
    ] {
        let refusal = refused(port, &[connection]);
        assert_eq!(
            (refusal.shortfall.test(), refusal.advice),
            (Test::Contract, Default::default()),
            "{refusal}"
        );
    }
}

#[test]
fn a_queue_must_hold_the_cells_of_its_longest_frame() {
    let port = "rate: 10 Mbit/s, atm: {pseudowire: {in_label: 16, out_label: 16}}";
    let circuit = "rewrite: {vpi: 1, vci: 32}, aal5: {}";
    // 1,514 B, the LLC header's 10 and the trailer's 8 make 32 cells.
    let too_small = Shortfall::FrameOutgrowsQueue { cells: 32, room: 31 };
    assert_eq!(refused(port, &[&format!("{circuit}, buffer: 31")]).shortfall, too_small);
    assert_eq!(refused(&format!("{port}, buffer: 62"), &[circuit]).shortfall, too_small);
    admitted(&format!("{port}, buffer: 63"), &[&format!("{circuit}, buffer: 32")]);
    admitted(port, &[&format!("{circuit}, buffer: 31, max_frame: 1470 B")]);
}
