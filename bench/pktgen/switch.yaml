# A switch for Pktgen on the same machine: lan to wan for frames, atm-in to atm-out for cells.
# With NICs, put their PCI addresses in `device` and their line rates in `rate`.
version: 1
ports:
  - {name: lan, device: "net_vhost0,iface=lan.sock", rate: 10 Gbit/s}
  - name: wan
    device: "net_vhost1,iface=wan.sock"
    rate: 10 Gbit/s
    scheduler: {type: rcsp, levels: [1 ms]}
  - name: atm-in
    device: "net_vhost2,iface=atm-in.sock"
    rate: 9.58 Gbit/s
    atm: {pseudowire: {in_label: 100, out_label: 101}}
  - name: atm-out
    device: "net_vhost3,iface=atm-out.sock"
    rate: 9.58 Gbit/s
    atm: {pseudowire: {in_label: 201, out_label: 200}}
connections:
  - name: voice
    from: lan
    to: wan
    match: {protocol: udp, dst_port: 5004}
    traffic: {rate: 2.5 Gbit/s, burst: 300 kB}
    delay: 1 ms
  - {name: rest, from: lan, to: wan}
  - {name: path, from: atm-in, to: atm-out, match: {vpi: 1}, rewrite: {vpi: 2}}
