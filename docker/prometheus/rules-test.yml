# promtool test rules rules-test.yml: switch `good` raises nothing, and `bad` raises everything.
rule_files: [rules.yml]
evaluation_interval: 30s
tests:
  - interval: 30s
    input_series:
      - {series: 'up{job="ratewire",instance="good"}', values: 1x10}
      - {series: 'up{job="ratewire",instance="bad"}', values: 0x10}
      - {series: 'ratewire_port_link_up{instance="good",port="wan"}', values: 1x10}
      - {series: 'ratewire_port_link_up{instance="bad",port="wan"}', values: 0x10}
      - {series: 'ratewire_level_late_packets_total{instance="good",port="wan",level="1"}', values: 7x10}
      - {series: 'ratewire_level_late_packets_total{instance="bad",port="wan",level="1"}', values: 0x8 1 1}
      - {series: 'ratewire_worker_stalled_seconds_total{instance="good",worker="0"}', values: 0+0.02x10}
      - {series: 'ratewire_worker_stalled_seconds_total{instance="bad",worker="0"}', values: 0+0.04x10}
      - {series: 'ratewire_buffers{instance="good"}', values: 1000x10}
      - {series: 'ratewire_buffers{instance="bad"}', values: 1000x10}
      - {series: 'ratewire_buffers_free{instance="good"}', values: 100x10}
      - {series: 'ratewire_buffers_free{instance="bad"}', values: 99x10}
      - {series: 'ratewire_port_broken_promises{instance="good",port="wan"}', values: 0x10}
      - {series: 'ratewire_port_broken_promises{instance="bad",port="wan"}', values: 2x10}
      - {series: 'ratewire_port_dead{instance="good",port="wan"}', values: 0x10}
      - {series: 'ratewire_port_dead{instance="bad",port="wan"}', values: 1x10}
      - {series: 'ratewire_config_last_reload_successful{instance="good"}', values: 1x10}
      - {series: 'ratewire_config_last_reload_successful{instance="bad"}', values: 0x10}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="RatewireDown",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewireLinkDown",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewireLatePackets",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewireStalls",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewireBuffersLow",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewireLinkTooSlow",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewirePortDead",instance="bad"}', value: 1}
          - {labels: '{alertname="RatewireFileRefused",instance="bad"}', value: 1}
