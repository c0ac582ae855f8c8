//! Nothing waits for company: a packet that comes alone leaves within its bound.

use super::rig::{self, Rig, connection};
use ratewire_config::{Duration, Rate};
use ratewire_pipelines::Time;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND, SECOND};

const HOLD: Time = 70 * MICROSECOND;
/// A frame of 101 B counts 125 B, and takes 10 us at 100 Mbit/s.
const FRAME_TIME: Time = 10 * MICROSECOND;

#[test]
fn a_lone_frame_or_cell_leaves_within_its_bound_however_long_the_port_was_idle() {
    // The longest wait for the line: none, or for the next frame.
    for (scheduler, wait) in [
        ("fifo", 0),
        ("round_robin", 0),
        ("rcsp", 0),
        ("stop_and_go, levels: [1 ms]", MILLISECOND),
        ("rounds, round: 1 ms", MILLISECOND),
        ("hrr, slot: 125 B, levels: [{slots: 100}]", MILLISECOND),
    ] {
        let settings = format!("rate: 100 Mbit/s, scheduler: {{type: {scheduler}}}");
        let packing = rig::pseudowire(28, HOLD);
        let cells = rig::config(&packing, &format!("{packing}, {settings}"));
        for (mut config, on_the_line) in [(rig::frames(&settings), FRAME_TIME), (cells, HOLD)] {
            let is_promised = !matches!(scheduler, "fifo" | "round_robin");
            let traffic = rig::bucket(Rate::mbit(2), 125).filter(|_| is_promised);
            config.connections.push(connection(&config, 0, traffic));
            let mut rig = Rig::new(&config);
            for time in [0, 4_999_999, 20 * MILLISECOND + 1, 7 * SECOND, 86_400 * SECOND + 333] {
                rig.send(time, 0, 101);
            }
            rig.drain();
            let delay = rig.flow(0).longest_delay();
            assert!(rig.flow(0).is_complete(), "{scheduler}");
            assert!((on_the_line..=wait + on_the_line).contains(&delay.0), "{scheduler}: {delay}");
            assert!(
                delay <= if is_promised { rig.promise(0).delay } else { Duration(on_the_line) }
            );
        }
    }
}
