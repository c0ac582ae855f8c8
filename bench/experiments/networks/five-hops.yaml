# One steady flow over five hops. At each, it meets bursts of guaranteed traffic and a best-effort
# flood. The experiment repeats the run without jitter control, under Stop-and-Go, and under FIFO.
version: 1
duration: 10 s
links:
  - {name: L1, from: G1, to: G2, <<: &link {rate: 25 Mbit/s, delay: 1 ms, scheduler: {type: rcsp, levels: [5 ms]}}}
  - {name: L2, from: G2, to: G3, <<: *link}
  - {name: L3, from: G3, to: G4, <<: *link}
  - {name: L4, from: G4, to: G5, <<: *link}
  - {name: L5, from: G5, to: G6, <<: *link}
flows:
  - name: steady
    route: [L1, L2, L3, L4, L5]
    size: 226 B
    load: 2 Mbit/s
    traffic: {rate: 2 Mbit/s, burst: 250 B}
    jitter_control: delay
  - name: bursts1
    route: [L1]
    source: {type: on_off, packets: 4, on_time: 0 s, off_time: 11.1 ms}
    traffic: {rate: 4.5 Mbit/s, burst: 6152 B}
  - name: bursts2
    route: [L2]
    source: {type: on_off, packets: 4, on_time: 0 s, off_time: 12.3 ms}
    traffic: {rate: 4.5 Mbit/s, burst: 6152 B}
  - name: bursts3
    route: [L3]
    source: {type: on_off, packets: 4, on_time: 0 s, off_time: 13.7 ms}
    traffic: {rate: 4.5 Mbit/s, burst: 6152 B}
  - name: bursts4
    route: [L4]
    source: {type: on_off, packets: 4, on_time: 0 s, off_time: 14.9 ms}
    traffic: {rate: 4.5 Mbit/s, burst: 6152 B}
  - name: bursts5
    route: [L5]
    source: {type: on_off, packets: 4, on_time: 0 s, off_time: 16.1 ms}
    traffic: {rate: 4.5 Mbit/s, burst: 6152 B}
  - {name: flood1, route: [L1], source: {type: poisson, rate: 20 Mbit/s}}
  - {name: flood2, route: [L2], source: {type: poisson, rate: 20 Mbit/s}}
  - {name: flood3, route: [L3], source: {type: poisson, rate: 20 Mbit/s}}
  - {name: flood4, route: [L4], source: {type: poisson, rate: 20 Mbit/s}}
  - {name: flood5, route: [L5], source: {type: poisson, rate: 20 Mbit/s}}
