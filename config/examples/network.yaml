# A call and a camera cross three links beside a bulk transfer, and the middle link slows down.
#   ratewire check network.yaml
#   ratewire simulate network.yaml --report network.html
version: 1
duration: 10 s
sample: 80 ms
links:
  - name: office
    from: A
    to: B
    rate: 100 Mbit/s
    delay: 100 us
    scheduler: &priority {type: rcsp, levels: [2 ms, 10 ms]}
  - {name: wan, from: B, to: C, rate: 50 Mbit/s, delay: 8 ms, scheduler: *priority, queue: fq_codel}
  - {name: studio, from: C, to: D, rate: 100 Mbit/s, delay: 100 us, scheduler: *priority}
flows:
  - name: call
    route: [office, wan, studio]
    size: 214 B
    load: 95.2 kbit/s
    traffic: {rate: 100 kbit/s, burst: 238 B}
    delay: 15 ms
    jitter_control: delay
  - name: camera
    route: [office, wan, studio]
    source: {type: on_off, packets: 20, on_time: 2 ms, off_time: 38 ms}
    traffic: {rate: 6.2 Mbit/s, burst: 31 kB}
  - {name: backup, route: [office, wan], control: packet_pair, start: 1 s}
  - {name: web, route: [wan, studio], source: {type: poisson, rate: 10 Mbit/s}, start: 3 s, stop: 6 s}
changes:
  - {at: 7 s, link: wan, rate: 40 Mbit/s}
