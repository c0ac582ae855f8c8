# An access switch that holds each subscriber to a rate, with a plan shared through a YAML anchor.
version: 1
dpdk: {cores: [2, 3]}
ports:
  - {name: core, device: "0000:3b:00.0", rate: 10 Gbit/s}
  - {name: access, device: "0000:3b:00.1", rate: 1 Gbit/s, scheduler: {type: hrr}}
connections:
  - name: by-address
    from: core
    to: access
    match: {dst_ip: 192.0.2.16/28}
    traffic: &home {rate: 50 Mbit/s, burst: 60 kB}
  - {name: by-ipv6-prefix, from: core, to: access, match: {dst_ip: "2001:db8:1::/56"}, traffic: *home}
  - {name: by-qinq, from: core, to: access, match: {vlan: 100, inner_vlan: 7}, traffic: {rate: 200 Mbit/s}}
  - {name: rest, from: core, to: access, both_ways: true}
