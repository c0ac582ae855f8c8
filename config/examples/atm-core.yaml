# An ATM switch between atm-west.yaml and atm-east.yaml, with a circuit of each kind.
version: 1
ports:
  - name: west
    device: "net_af_packet0,iface=eth1"
    rate: 149.76 Mbit/s
    scheduler: {type: rcsp, levels: [1 ms, 10 ms]}
    atm:
      pseudowire: {in_label: 100, out_label: 101}
      oam: {location: core, segment_end: true}
  - name: east
    device: "net_af_packet1,iface=eth2"
    rate: 149.76 Mbit/s
    scheduler: {type: rcsp, levels: [1 ms, 10 ms]}
    atm: {pseudowire: {in_label: 201, out_label: 200}}
connections:
  - name: lan
    from: west
    to: east
    match: {vpi: 1, vci: 32}
    rewrite: {vpi: 2, vci: 64}
    congestion: {discard: early}
    both_ways: true
  - name: e1
    from: west
    to: east
    match: {vpi: 1, vci: 33}
    service: {category: cbr, pcr: 5447 cells/s}
    delay: 1 ms
    both_ways: true
  - name: tv
    from: west
    to: east
    match: {vpi: 1, vci: 34}
    branches: [{to: east, rewrite: {vci: 35}}]
    service: {category: rt_vbr, pcr: 20 Mbit/s, scr: 8 Mbit/s, mbs: 1000}
    delay: 10 ms
  - name: customer
    from: west
    to: east
    match: {vpi: 10}
    rewrite: {vpi: 20}
    service: {category: ubr, pcr: 10 Mbit/s, police: tag}
    congestion: {clp: 500}
    both_ways: true
