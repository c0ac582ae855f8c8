# Liebeherr, Akyildiz and Sarkar, "Bandwidth Regulation of Real-Time Traffic Classes in Internetworks", table 1.
# A frame of 1,210 B counts 1,250 B with Ethernet's overhead and the trunk header.
version: 1
duration: 180 s
sample: 2 s
shares: {interval: 2 s}
links:
  - {name: L1, from: G1, to: G2, rate: 100 Mbit/s, delay: 10 us, guarantees: &classes {I: 30 Mbit/s, II: 55 Mbit/s}}
  - {name: L2, from: G2, to: G3, rate: 100 Mbit/s, delay: 10 us, guarantees: *classes}
  - {name: L3, from: G3, to: G4, rate: 100 Mbit/s, delay: 10 us, guarantees: *classes}
flows:
  - {name: S1, route: [L1, L2, L3], control: shares, size: 1210 B, load: 10 Mbit/s}
  - {name: S2, route: [L1, L2], control: shares, size: 1210 B, class: II, load: 40 Mbit/s, start: 20 s}
  - {name: S3, route: [L1, L2, L3], control: shares, size: 1210 B, class: II, load: 70 Mbit/s, start: 40 s}
  - {name: S4, route: [L2, L3], control: shares, size: 1210 B, load: 70 Mbit/s, start: 90 s}
  - {name: S5, route: [L3], control: shares, size: 1210 B, class: I, load: 60 Mbit/s, start: 140 s}
