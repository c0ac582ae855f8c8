# alice - s1 = s2 = s3 - bob, with Prometheus and Grafana. In this folder: docker compose up --build
#
# Docker's firewall would drop IP packets of another subnet on its bridges. So only trunks cross
# them, and each host shares the network namespace of its switch, where it talks through a tap.

x-build: &build
  context: ..
  dockerfile: docker/Dockerfile

x-switch: &switch
  build: *build
  # Docker gives capabilities only to root.
  user: "0"
  cap_drop: [ALL]
  cap_add: [NET_RAW, SYS_NICE, IPC_LOCK]
  security_opt: ["no-new-privileges:true"]
  read_only: true
  tmpfs: [/tmp]
  volumes: ["./lab:/etc/ratewire:ro"]

x-edge-switch: &edge-switch
  <<: *switch
  cap_add: [NET_RAW, NET_ADMIN, SYS_NICE, IPC_LOCK]
  devices: [/dev/net/tun]

x-host: &host
  build: {<<: *build, target: host}
  init: true
  cap_add: [NET_ADMIN]
  environment: [LAB_ROUNDS]
  volumes: ["./lab:/lab:ro"]

services:
  s1:
    <<: *edge-switch
    command: [run, /etc/ratewire/s1.yaml]
    networks: [monitor, first]
    ports: ["127.0.0.1:9741:9747"]
  s2:
    <<: *switch
    command: [run, /etc/ratewire/s2.yaml]
    networks: [monitor, first, second]
    ports: ["127.0.0.1:9742:9747"]
  s3:
    <<: *edge-switch
    command: [run, /etc/ratewire/s3.yaml]
    networks: [monitor, second]
    ports: ["127.0.0.1:9743:9747"]

  alice:
    <<: *host
    command: [/lab/host.sh, alice]
    network_mode: service:s1
  bob:
    <<: *host
    command: [/lab/host.sh, bob]
    network_mode: service:s3

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.4}
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    volumes: ["./prometheus:/etc/prometheus:ro"]
    networks: [monitor]
    # The name of a stopped switch is not to be asked for outside.
    dns: [127.0.0.1]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.6.0}
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/ratewire.json
    volumes:
      - ./grafana/dashboard.json:/etc/grafana/ratewire.json:ro
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
    networks: [monitor]
    ports: ["127.0.0.1:3000:3000"]

networks:
  monitor:
    # With LAB_CLOSED=true no port is published, and nothing can leave the lab.
    internal: ${LAB_CLOSED:-false}
  # The two trunks.
  # Interfaces are named after their network, as Docker attaches networks in no fixed order.
  # The MTU has room for the trunk header.
  first:
    internal: true
    driver_opts:
      com.docker.network.container_iface_prefix: first
      com.docker.network.driver.mtu: "1600"
  second:
    internal: true
    driver_opts:
      com.docker.network.container_iface_prefix: second
      com.docker.network.driver.mtu: "1600"
