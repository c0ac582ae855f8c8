# For timing the simulator: frames over five links at 80% load.
version: 1
duration: 300 s
links:
  - {name: L1, from: G1, to: G2, rate: 100 Mbit/s, delay: 10 us}
  - {name: L2, from: G2, to: G3, rate: 100 Mbit/s, delay: 10 us}
  - {name: L3, from: G3, to: G4, rate: 100 Mbit/s, delay: 10 us}
  - {name: L4, from: G4, to: G5, rate: 100 Mbit/s, delay: 10 us}
  - {name: L5, from: G5, to: G6, rate: 100 Mbit/s, delay: 10 us}
flows:
  - {name: steady, route: [L1, L2, L3, L4, L5], load: 40 Mbit/s}
  - {name: random, route: [L1, L2, L3, L4, L5], source: {type: poisson, rate: 40 Mbit/s}}
