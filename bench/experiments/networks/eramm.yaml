# Lai and Tsai, "A Flow Control Scheme on ATM Networks with Max-Min fairness", figure 1 and section 4.
# The `eprca` keys are for the baseline, which the experiment runs on this same network.
version: 1
duration: 135 ms
sample: 100 us
links:
  - name: L1
    from: SW1
    to: SW2
    rate: 10 Mbit/s
    scheduler: {type: fifo}
    buffer: 1000
    eprca: {congested: 200, very_congested: 400, reduction: 0.725, major_reduction: 0.325}
  - name: L2
    from: SW2
    to: SW3
    rate: 50 Mbit/s
    scheduler: {type: fifo}
    buffer: 1000
    eprca: {congested: 500, very_congested: 700, reduction: 0.825, major_reduction: 0.625}
  - name: L3
    from: SW3
    to: SW4
    rate: 150 Mbit/s
    scheduler: {type: fifo}
    buffer: 1000
    eprca: {congested: 400, very_congested: 700, reduction: 0.825, major_reduction: 0.625}
flows:
  - {name: S1, route: [L1], control: eramm, abr: &slow {pcr: 150 Mbit/s, mcr: 3 Mbit/s, icr: 3 Mbit/s}}
  - {name: S2, route: [L1, L2, L3], control: eramm, abr: *slow}
  - {name: S3, route: [L2, L3], control: eramm, abr: &fast {pcr: 150 Mbit/s, mcr: 3 Mbit/s, icr: 5 Mbit/s}}
  - {name: S4, route: [L3], control: eramm, abr: *fast}
