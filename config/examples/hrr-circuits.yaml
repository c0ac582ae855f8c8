# The example of the HRR paper: four circuits that get 9, 22.5, 0.45 and 0.9 Mbit/s of a T3 line.
version: 1
ports:
  - name: access
    device: "0000:3b:00.0"
    rate: 149.76 Mbit/s
    atm: {pseudowire: {in_label: 100, out_label: 200}}
  - name: t3
    device: "0000:3b:00.1"
    rate: 45 Mbit/s
    atm: {pseudowire: {in_label: 101, out_label: 201}}
    scheduler: {type: hrr, slot: 53 B, levels: [{slots: 10, to_lower: 1}, {slots: 10}]}
connections:
  - {name: a, from: access, to: t3, match: {vpi: 1, vci: 32}, hrr: {level: 1, slots: 2}}
  - {name: b, from: access, to: t3, match: {vpi: 1, vci: 33}, hrr: {level: 1, slots: 5}}
  - {name: c, from: access, to: t3, match: {vpi: 1, vci: 34}, hrr: {level: 2, slots: 1}}
  - {name: d, from: access, to: t3, match: {vpi: 1, vci: 35}, hrr: {level: 2, slots: 2}}
