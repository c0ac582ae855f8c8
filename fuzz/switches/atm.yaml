# What the fuzzed cells arrive at.
version: 1
metrics: {max_connections: 0}
ports:
  - name: wire
    rate: 10 Mbit/s
    atm: {pseudowire: {in_label: 100, out_label: 200}, oam: {location: here, segment_end: true}}
    abr: {interval: 50 ms}
  - name: far
    rate: 10 Mbit/s
    atm: {pseudowire: {in_label: 100, out_label: 200}, oam: {silence: 100 ms}}
    scheduler: {type: rcsp, levels: [10 ms]}
    abr: {algorithm: eprca, interval: 50 ms}
  - {name: bare, rate: 10 Mbit/s, atm: {pseudowire: {in_label: 100, out_label: 200, control_word: false, vlan: 5, ip: 192.0.2.1, next_hop: 192.0.2.2}}}
  - {name: trunk, rate: 10 Mbit/s, trunk: true, atm: {pseudowire: {in_label: 100, out_label: 200}}}
  - {name: udp, rate: 10 Mbit/s, atm: {udp: {local: "127.0.0.1:1", remote: "127.0.0.1:2"}, header: uni}}
  - {name: udp-trunk, rate: 10 Mbit/s, trunk: true, atm: {udp: {local: "127.0.0.1:3", remote: "127.0.0.1:4"}}}
  - {name: lan0, rate: 10 Mbit/s}
  - {name: lan1, rate: 10 Mbit/s}
  - {name: lan2, rate: 10 Mbit/s}
  - {name: lan3, rate: 10 Mbit/s}
connections:
  - name: policed
    from: wire
    to: far
    match: {vpi: 1, vci: 32}
    service: {category: rt_vbr, pcr: 2000 cells/s, scr: 500 cells/s, mbs: 4, police: tag}
  - {name: abr, from: wire, to: far, match: {vpi: 1, vci: 33}, service: {category: abr}, both_ways: true}
  - name: early-discard
    from: wire
    to: far
    match: {vpi: 1, vci: 34}
    congestion: {efci: 2, clp: 3, discard: early}
    buffer: 8
  - {name: path, from: wire, to: far, match: {vpi: 3}, both_ways: true}
  - {name: bare, from: bare, to: trunk, match: {vpi: 1, vci: 32}, branches: [{to: udp}]}
  - name: timed
    from: trunk
    to: far
    match: {vpi: 1, vci: 32}
    rewrite: {vpi: 4}
    traffic: {rate: 1 Mbit/s}
    jitter_control: delay
  - {name: udp, from: udp, to: udp-trunk, match: {vpi: 1}}
  - {name: udp-trunk, from: udp-trunk, to: bare, match: {vpi: 1}}
  - {name: end0, from: wire, to: lan0, match: {vpi: 2, vci: 32}, both_ways: true, aal5: {timeout: 50 ms}, service: {category: abr}}
  - {name: end1, from: wire, to: lan1, match: {vpi: 2, vci: 33}, both_ways: true, aal5: {encapsulation: llc_routed, dst_mac: "02:00:00:00:00:01"}}
  - {name: end2, from: wire, to: lan2, match: {vpi: 2, vci: 34}, both_ways: true, aal5: {encapsulation: vc_mux_bridged, crc: dynamips}}
  - {name: end3, from: wire, to: lan3, match: {vpi: 2, vci: 35}, both_ways: true, aal5: {encapsulation: vc_mux_routed, dst_mac: "02:00:00:00:00:01"}}
