# The edge at the far end of atm-west.yaml's channel, which arrives here as 2/64.
version: 1
ports:
  - {name: lan, device: "net_af_packet0,iface=eth1", rate: 1 Gbit/s}
  - name: wan
    device: "net_af_packet1,iface=eth2"
    rate: 149.76 Mbit/s
    atm: {pseudowire: {in_label: 200, out_label: 201}}
connections:
  - name: lan
    from: lan
    to: wan
    rewrite: {vpi: 2, vci: 64}
    aal5: {encapsulation: llc_bridged}
    both_ways: true
