# Stands in for a GNS3 or dynamips ATM switch: cells in UDP, and no NIC.
# The ports are named by GNS3's numbers, so that its mappings can be pasted.
version: 1
dpdk: {idle_sleep: 1 ms}
ports:
  - name: "1"
    rate: 149.76 Mbit/s
    atm: {udp: {local: "127.0.0.1:20001", remote: "127.0.0.1:30001"}}
  - name: "10"
    rate: 149.76 Mbit/s
    atm: {udp: {local: "127.0.0.1:20010", remote: "127.0.0.1:30010"}}
mappings:
  "1:0:100": "10:0:200"
  "1:5": "10:6"
