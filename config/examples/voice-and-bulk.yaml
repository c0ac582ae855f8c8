# Voice and video get delay bounds on a 100 Mbit/s uplink. Everything else shares what is left.
version: 1
ports:
  - name: lan
    device: "net_af_packet0,iface=eth1"
    rate: 1 Gbit/s
  - name: wan
    device: "net_af_packet1,iface=eth2"
    rate: 100 Mbit/s
    scheduler: {type: rcsp, levels: [1 ms, 10 ms]}
    queue: fq_codel
connections:
  - name: voice
    from: lan
    to: wan
    match: {protocol: udp, dst_port: 5004}
    traffic: {rate: 2 Mbit/s, burst: 3000 B}
    delay: 1 ms
  - name: video
    from: lan
    to: wan
    match: {protocol: udp, dst_port: 5010-5019}
    traffic: {rate: 20 Mbit/s, burst: 90 kB, peak: 60 Mbit/s}
    delay: 10 ms
  - {name: rest, from: lan, to: wan, both_ways: true}
