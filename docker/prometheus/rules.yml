groups:
  - name: ratewire
    rules:
      - alert: RatewireDown
        expr: up{job="ratewire"} == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: RatewireLinkDown
        expr: ratewire_port_link_up == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} has no link"

      # By level, since not every connection has series of its own.
      - alert: RatewireLatePackets
        expr: sum by (instance, port) (increase(ratewire_level_late_packets_total[2m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Packets left port {{ $labels.port }} of {{ $labels.instance }} later than promised"

      - alert: RatewireStalls
        expr: rate(ratewire_worker_stalled_seconds_total[2m]) > 0.001
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is stalled for {{ $value | humanizePercentage }} of the time; run ratewire doctor"

      - alert: RatewireBuffersLow
        expr: ratewire_buffers_free / ratewire_buffers < 0.1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of its buffers free"

      - alert: RatewireLinkTooSlow
        expr: ratewire_port_broken_promises > 0
        labels: {severity: critical}
        annotations:
          summary: "The link of port {{ $labels.port }} of {{ $labels.instance }} is too slow for {{ $value }} promises"

      - alert: RatewirePortDead
        expr: ratewire_port_dead == 1
        labels: {severity: critical}
        annotations:
          summary: "The device of port {{ $labels.port }} of {{ $labels.instance }} has failed, and does not come back"

      - alert: RatewireFileRefused
        expr: ratewire_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has refused its switch file, and runs on the one before; ratewire show says why"
