# The traffic of the two captures. Pktgen loops them at its own rate, so only order and sizes count.
#   ratewire generate captures.yaml --microseconds --write lan=ethernet.pcap --write atm=cells.pcap
version: 1
ports:
  - {name: lan}
  - {name: atm, atm: {pseudowire: {in_label: 101, out_label: 100}}}
flows:
  # 64 frames, 64 bytes long with their FCS. Every fourth is voice.
  - {name: voice, from: lan, headers: {dst_port: 5004}, size: 60 B, load: 16 Mbit/s, count: 16}
  - {name: bulk, from: lan, headers: {dst_port: 9000}, copies: 48, size: 60 B, load: 1 Mbit/s, count: 1}
  # 4 frames of 28 cells, on 16 circuits.
  - {name: circuit, from: atm, headers: {vpi: 1, vci: 32}, copies: 16, count: 7}
