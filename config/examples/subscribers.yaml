# An access switch that holds each subscriber to a plan, shares a tower fairly, and promises one call its delay.
version: 1
dpdk: {cores: [2, 3]}
ports:
  - {name: core, device: "0000:3b:00.0", rate: 10 Gbit/s, look_inside: [pppoe]}
  - name: access
    device: "0000:3b:00.1"
    rate: 1 Gbit/s
    scheduler: {type: rcsp}
    best_effort: 500 Mbit/s
    queue: fq_codel
    groups:
      - {name: tower, assured: 100 Mbit/s, ceiling: 300 Mbit/s}
      - {name: sector, parent: tower, ceiling: 80 Mbit/s}
      - {name: adsl, ceiling: 16 Mbit/s, count: cells, overhead: 10 B}
connections:
  - name: by-address
    match: [{dst_ip: 192.0.2.16/28}, {dst_ip: "2001:db8:1::/56"}]
    <<: &home {from: core, to: access, group: sector, assured: 5 Mbit/s, ceiling: 50 Mbit/s}
  - {name: by-qinq, match: {vlan: 100, inner_vlan: 7}, <<: *home}
  - {name: on-copper, from: core, to: access, group: adsl, match: {dst_ip: 192.0.2.40}}
  - name: call
    from: core
    to: access
    group: sector
    match: {dst_ip: 192.0.2.17, dscp: ef}
    traffic: {rate: 200 kbit/s}
    delay: 10 ms
  - {name: rest, from: core, to: access, both_ways: true}
