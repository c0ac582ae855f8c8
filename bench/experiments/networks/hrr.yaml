# The simulation of Kalmanek, Kanakia and Keshav, with cells for their 200-bit packets: a link
# still sends five every 100 ms. The experiment varies S5 from 0 to the link's rate, and repeats
# each run with `scheduler: {type: fifo}`.
version: 1
duration: 100 s
links:
  - name: L1
    from: G1
    to: G2
    rate: 50 cells/s
    buffer: 200 cells
    scheduler: &hrr {type: hrr, slot: 53 B, levels: [{slots: 5, to_lower: 1}, {slots: 10}]}
  - {name: L2, from: G2, to: G3, rate: 50 cells/s, buffer: 200 cells, scheduler: *hrr}
flows:
  - name: S1
    route: [L1, L2]
    atm: true
    source: {type: on_off, packets: 20, on_time: 450 ms, off_time: 550 ms}
    traffic: {rate: 20 cells/s, burst: 12 cells}
    hrr: {level: 1, slots: 2}
  - name: S2
    route: [L1, L2]
    atm: true
    source: {type: on_off, packets: 10, on_time: 1 s, off_time: 1 s}
    traffic: {rate: 5 cells/s, burst: 6 cells}
    hrr: {level: 2, slots: 5}
  - name: S5
    route: [L1, L2]
    atm: true
    source: {type: poisson, rate: 50 cells/s, peak: 50 cells/s}
