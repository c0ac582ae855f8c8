# What the fuzzed frames, trunk headers and control packets arrive at.
version: 1
metrics: {max_connections: 0}
ports:
  - {name: host, rate: 100 Mbit/s, scheduler: {type: stop_and_go, levels: [1 ms]}, look_inside: [pppoe, mpls]}
  - name: west
    rate: 100 Mbit/s
    trunk: true
    scheduler: {type: hrr}
    queue: fq_codel
    groups: [{name: slow, ceiling: 2 Mbit/s, count: cells, overhead: -20 B}]
  - name: east
    rate: 10 Mbit/s
    trunk: true
    scheduler: {type: rcsp, levels: [10 ms]}
    shares: {link: here, interval: 50 ms, guarantees: {video: 2 Mbit/s}, hold: 8}
connections:
  - {name: exact, from: host, to: west, match: {protocol: udp, dst_port: 5004}, traffic: {rate: 1 Mbit/s}}
  - {name: ranges, from: host, to: west, match: {dst_ip: "2020::/16", src_port: 100-3000}}
  - {name: tags, from: host, to: west, match: {vlan: 10, inner_vlan: 20, dscp: ef, src_ip: 10.0.0.0/8}}
  - name: access
    from: host
    to: east
    match: {vlan: 99, src_mac: "02:02:02:02:02:02"}
    shares: {class: video, route: [here, there], flows: 4}
  - {name: rest, from: host, to: west, group: slow, match: [{}, {pcp: 5}], ceiling: 1 Mbit/s}
  - {name: timed, from: west, to: east, match: {vlan: 10}, traffic: {rate: 1 Mbit/s}, jitter_control: delay}
  - {name: framed, from: west, to: host, match: {vlan: 11}, traffic: {rate: 1 Mbit/s}}
  - {name: through, from: west, to: east, both_ways: true}
