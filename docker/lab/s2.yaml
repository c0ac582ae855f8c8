# The middle switch. Its east port is the bottleneck.
version: 1
metrics: {listen: "0.0.0.0:9747"}
# The lab's switches share one core, so they sleep when idle and allow for long stalls.
dpdk: {idle_sleep: 1 ms}
ports:
  - name: west
    device: "net_af_packet0,iface=first0"
    trunk: true
    rate: 100 Mbit/s
    allowance: 10 ms
  - name: east
    device: "net_af_packet1,iface=second0"
    trunk: true
    rate: 20 Mbit/s
    allowance: 10 ms
    scheduler: {type: rcsp, levels: [20 ms]}
    queue: fq_codel
connections:
  - name: voice
    from: west
    to: east
    match: {protocol: udp, dst_port: 5004}
    traffic: {rate: 2 Mbit/s, burst: 10 kB}
    delay: 20 ms
  - {name: rest, from: west, to: east, both_ways: true}
