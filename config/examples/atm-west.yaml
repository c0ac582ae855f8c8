# An edge that bridges a LAN onto channel 1/32 of a pseudowire. atm-core.yaml and atm-east.yaml
# are the rest of the way:
#   ratewire ping wan 1/32 --simulate atm-west.yaml atm-core.yaml atm-east.yaml
version: 1
ports:
  - {name: lan, device: "net_af_packet0,iface=eth1", rate: 1 Gbit/s}
  - name: wan
    device: "net_af_packet1,iface=eth2"
    rate: 149.76 Mbit/s
    atm: {pseudowire: {in_label: 101, out_label: 100}}
connections:
  - name: lan
    from: lan
    to: wan
    rewrite: {vpi: 1, vci: 32}
    aal5: {encapsulation: llc_bridged}
    both_ways: true
