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
prefix=ratewire-transfer-$$
folder=$(mktemp -d)
# The switch polls on the last core, and a host that woke there would wait for its turn.
on_first_core=(taskset -c "$(awk '/^Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)")

clean_up() {
  jobs -p | xargs -r kill 2>/dev/null || true
  wait
  for name in a switch b; do ip netns delete "$prefix-$name" 2>/dev/null || true; done
  rm -rf "$folder"
}
trap clean_up EXIT

inside() { ip netns exec "$prefix-$1" "${@:2}"; }
# Not through `inside`, so that the job is the program itself and not a shell around it.
behind() { ip netns exec "$prefix-$1" "${@:2}" >>"$folder/log" 2>&1 & }
eventually() {
  for _ in $(seq 300); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done
  echo "gave up waiting for: $*" >&2
  cat "$folder/log" >&2
  exit 1
}
listens() { [ -n "$(inside b ss -Hlntu "sport = $1")" ]; }

ip netns add "$prefix-switch"
inside switch ip link set dev lo up
number=0
for host in a b; do
  ip netns add "$prefix-$host"
  inside "$host" ip link add name eth0 type veth peer name "$host" netns "$prefix-switch"
  inside "$host" ip address add "10.0.0.$((++number))/24" dev eth0
  inside "$host" ip link set dev eth0 up
  inside switch ip link set dev "$host" up
done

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

# Each measurement gets a new switch, and so counters of its own.
start_switch() {
  behind switch "$ratewire" run "$folder/switch.yaml"
  switch=$!
  eventually inside a ping -c 1 -W 1 10.0.0.2
}
stop_switch() { kill "$switch" && wait "$switch"; }
# Prints a metric of the whole switch, or of the connection `data`.
metric() {
  inside switch curl -sf http://127.0.0.1:9747/metrics |
    awk -v name="ratewire_$1" '$1 == name || index($1, name "{connection=\"data\"") == 1 { print $2 }'
}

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
