use std::process::Command;

#[test]
fn every_scheduler_and_the_peers_forward_and_get_a_figure() {
    let output = Command::new(env!("CARGO_BIN_EXE_ratewire-bench"))
        .args([
            "--sections=schedulers,management",
            "--connections=64",
            "--runs=1",
            "--time=700 ms",
            "--no-hugepages",
        ])
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    // It fails if a contender forwards nothing.
    assert!(output.status.success(), "{text}{}", String::from_utf8_lossy(&output.stderr));
    let row = text.lines().find(|line| line.starts_with("| 64 |")).unwrap();
    assert_eq!(row.matches('–').count(), 7, "{text}");
    assert!(text.contains("ERAMM pass over 64 circuits"), "{text}");
}
