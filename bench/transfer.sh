#!/bin/bash
# Measures `probe`, 2P and kernel TCP across a live 50 Mbit/s port. Run it as root on a quiet machine.
#
#   bench/transfer.sh [RATEWIRE [CONTROL...]]
#
# CONTROL is a value of `send --control`, or tcp:NAME for one of the kernel's congestion controls.
# Port use is goodput with its headers. Queueing delay comes from the switch's own metrics.
set -euo pipefail

ratewire=$(realpath "${1:-target/release/ratewire}")
controls=("${@:2}")
[ ${#controls[@]} -gt 0 ] || controls=(packet_pair tcp:cubic)
megabytes=60
# shellcheck source=bench/lab.sh
. "$(dirname "$0")/lab.sh"

cat >"$folder/switch.yaml" <<YAML
version: 1
control: {socket: $folder/control}
ports:
  - {name: a, device: "net_af_packet0,iface=a", rate: 1 Gbit/s}
  - {name: b, device: "net_af_packet1,iface=b", rate: 50 Mbit/s}
connections:
  - {name: data, from: a, to: b}
  - {name: acks, from: b, to: a}
YAML
head -c "${megabytes}MB" /dev/urandom >"$folder/data"

echo "Load average: $(cut -d ' ' -f 1 /proc/loadavg) on $(nproc) cores"
start_switch
behind b "${on_first_core[@]}" "$ratewire" probe --listen 10.0.0.2:9001
eventually listens 9001
for _ in $(seq 10); do inside a "${on_first_core[@]}" "$ratewire" probe 10.0.0.2:9001 --json; done |
  jq -sr 'map(.rate_bps / 1e5 | round / 10) | "Ten probes: from \(min) to \(max) Mbit/s"'
stop_switch

printf '\n| Protocol | Port used | Goodput | Mean queueing delay | Longest | Dropped |\n|---|---|---|---|---|---|\n'
for control in "${controls[@]}"; do
  start_switch
  if [[ $control == tcp:* ]]; then
    behind b "${on_first_core[@]}" iperf3 --server --one-off --port 9000
    eventually listens 9000
    counted=1538 carried=1448
    goodput=$(inside a "${on_first_core[@]}" iperf3 --client 10.0.0.2 --port 9000 --time 10 \
      --congestion "${control#tcp:}" --json | jq .end.sum_received.bits_per_second)
  else
    behind b "${on_first_core[@]}" "$ratewire" receive /dev/null --listen 10.0.0.2:9000
    eventually listens 9000
    counted=1518 carried=1424
    goodput=$(inside a "${on_first_core[@]}" "$ratewire" send "$folder/data" 10.0.0.2:9000 \
      --control "$control" --json | jq .goodput_bps)
  fi
  wait $!
  echo "$control $counted $carried $goodput" \
    "$(metric connection_delay_seconds_sum)" "$(metric connection_delay_seconds_count)" \
    "$(metric connection_max_delay_seconds)" "$(metric connection_drops_total)" |
    awk '{ printf "| %s | %.1f%% | %.1f Mbit/s | %.1f ms | %.1f ms | %d |\n",
           $1, $4 * $2 / $3 / 50e4, $4 / 1e6, $5 / $6 * 1e3, $7 * 1e3, $8 }'
  stop_switch
done
