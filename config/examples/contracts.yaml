# Each kind of contract, and each of the other schedulers that keep promises.
version: 1
ports:
  - {name: in, device: net_tap0, rate: 1 Gbit/s}
  - {name: priority, device: net_tap1, rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [2 ms, 20 ms]}}
  - {name: framed, device: net_tap2, rate: 100 Mbit/s, scheduler: {type: stop_and_go, levels: [1 ms, 8 ms]}}
  - {name: rounds, device: net_tap3, rate: 100 Mbit/s, scheduler: {type: rounds, round: 5 ms}}
connections:
  - name: sensor
    from: in
    to: priority
    match: {vlan: 10}
    traffic: {xmin: 100 us, xave: 1 ms, interval: 20 ms, smax: 224 B}
    delay: 2 ms
  - name: camera
    from: in
    to: priority
    match: {vlan: 20}
    traffic:
      dbind:
        - {rate: 30 Mbit/s, interval: 40 ms}
        - {rate: 12 Mbit/s, interval: 480 ms}
        - {rate: 8 Mbit/s, interval: 10 s}
    delay: 20 ms
  - name: control-loop
    from: in
    to: framed
    match: {vlan: 30, dscp: ef}
    traffic: {rate: 1 Mbit/s}
    max_frame: 128 B
    delay: 3 ms
  - {name: backup, from: in, to: rounds, match: {vlan: 40}, traffic: {rate: 40 Mbit/s, burst: 50 kB}}
