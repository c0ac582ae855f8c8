#!/bin/bash
# Measures TCP, ping, 2P and `probe` through flow queues and class shares on a live switch. Run it as root on a quiet
# machine. Every figure is the hosts' own.
#
#   bench/queues.sh [RATEWIRE]
set -euo pipefail

ratewire=$(realpath "${1:-target/release/ratewire}")
# shellcheck source=bench/lab.sh
. "$(dirname "$0")/lab.sh"

# configure PORT CONNECTION...: the settings of the output, and of each connection to it.
configure() {
  {
    echo "version: 1"
    echo "control: {socket: $folder/control}"
    echo "ports:"
    echo "  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}"
    echo "  - {name: b, device: 'net_af_packet1,iface=b', $1}"
    echo "connections:"
    printf '  - {from: a, to: b, %s}\n' "${@:2}"
    echo "  - {name: acks, from: b, to: a}"
  } >"$folder/switch.yaml"
}
on() { inside "$1" "${on_first_core[@]}" "${@:2}"; }
serve() {
  behind b "${on_first_core[@]}" "${@:2}"
  eventually listens "$1"
}
# tcp PORT OPTION...: prints the Mbit/s that the port counts for what the receiver gets, after 5 s to settle.
tcp() {
  on a iperf3 --client 10.0.0.2 --port "$1" --omit 5 --time 15 --json "${@:2}" |
    jq '.end.sum_received.bits_per_second * 1538 / 1448 / 1e4 | round / 100'
}

# under_cubic LABEL MBIT/S PORT CONNECTION
under_cubic() {
  configure "$3" "name: data, $4"
  start_switch
  serve 9000 iperf3 --server --one-off --port 9000
  tcp 9000 --parallel 4 --congestion cubic >"$folder/rate" &
  local sender=$!
  sleep 5
  on a ping -n -i 0.02 -c 700 10.0.0.2 | sed -n 's/.*time=\([0-9.]*\).*/\1/p' | sort -n >"$folder/pings"
  wait $sender
  awk -v label="$1" -v most="$2" -v rate="$(<"$folder/rate")" '{ time[NR] = $1 } END {
    printf "| %s | %.1f%% | %.2f ms | %.2f ms |\n", label, 100 * rate / most, time[int(NR / 2)], time[int(NR * 0.99)] }' "$folder/pings"
  stop_switch
}

packet_pair() {
  configure "rate: 50 Mbit/s, queue: fq_codel" "name: data"
  start_switch
  head -c 40MB /dev/urandom >"$folder/data"
  local port senders=()
  serve 9003 "$ratewire" probe --listen 10.0.0.2:9003
  for port in 9001 9002; do serve $port "$ratewire" receive /dev/null --listen 10.0.0.2:$port; done
  for port in 9001 9002; do
    on a "$ratewire" send "$folder/data" 10.0.0.2:$port --json >"$folder/sent-$port" &
    senders+=($!)
  done
  sleep 2
  for _ in $(seq 10); do on a "$ratewire" probe 10.0.0.2:9003 --json; done |
    jq -sr 'map(.rate_bps / 1e5 | round / 10) | "Ten probes beside two 2P flows: from \(min) to \(max) Mbit/s"'
  wait "${senders[@]}"
  jq -sr 'map(.goodput_bps * 1518 / 1424 / 1e5 | round / 10) | "The flows: \(join(" and ")) Mbit/s"' "$folder"/sent-*
  stop_switch
}

# classes CONTROL. BBR can take over 20 s to find its rate.
classes() {
  configure "rate: 40 Mbit/s, shares: {link: L, guarantees: {video: 30 Mbit/s}}" "name: rest" \
    "name: video, match: {protocol: tcp, dst_port: 9001}, shares: {class: video}" \
    "name: others, match: {protocol: tcp, dst_port: 9002}, shares: {}"
  start_switch
  for port in 9001 9002; do serve $port iperf3 --server --one-off --port $port; done
  tcp 9002 --omit 30 --parallel 4 --congestion "$1" >"$folder/rate" &
  local others=$! video
  video=$(tcp 9001 --omit 30 --congestion "$1")
  wait $others
  echo "Class shares under $1: video $video Mbit/s, four others $(<"$folder/rate") Mbit/s"
  stop_switch
}

echo "Load average: $(cut -d ' ' -f 1 /proc/loadavg) on $(nproc) cores"
printf '\n| Bottleneck | Used | Median ping | 99th percentile |\n|---|---|---|---|\n'
under_cubic "A port of 50 Mbit/s, fifo" 50 "rate: 50 Mbit/s" ""
under_cubic "A port of 50 Mbit/s" 50 "rate: 50 Mbit/s, queue: fq_codel" ""
under_cubic "A plan of 50 Mbit/s" 50 "rate: 1 Gbit/s, queue: fq_codel" "ceiling: 50 Mbit/s"
under_cubic "A plan of 2 Mbit/s" 2 "rate: 1 Gbit/s, queue: fq_codel" "ceiling: 2 Mbit/s"
under_cubic "A contract of 20 Mbit/s" 20 "rate: 1 Gbit/s, queue: fq_codel, scheduler: {type: rcsp}" "traffic: {rate: 20 Mbit/s}"
echo
packet_pair
classes cubic
classes bbr
