#!/bin/bash
# Imports made-up subscribers, and measures how long a switch takes to start with them and how much memory it has used.
#
#   bench/subscribers.sh [RATEWIRE [COUNT...]]
#
# Each subscriber has an IPv4 address and an IPv6 prefix. There is a group for every hundred, and a tenth are sites.
set -euo pipefail

ratewire=$(realpath "${1:-target/release/ratewire}")
counts=("${@:2}")
[ ${#counts[@]} -gt 0 ] || counts=(20000 200000)
folder=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; rm -rf "$folder"' EXIT
cd "$folder"

seconds_since() { awk "BEGIN { printf \"%.2f s\", $EPOCHREALTIME - $1 }"; }

printf '| Subscribers | Groups on each port | Import | Start | Peak memory | Reload of one group |\n|---|---|---|---|---|---|\n'
for count in "${counts[@]}"; do
  sites=$((count / 1000))
  jq -n "def node(\$rate): {downloadBandwidthMbps: \$rate, uploadBandwidthMbps: \$rate};
    [range($sites) as \$site | {\"site\(\$site)\": (node(2000) +
      {children: [range(9) | {\"ap\(\$site * 9 + .)\": node(500)}] | add})}] | add" >network.json
  awk -v count="$count" -v points=$((9 * sites)) 'BEGIN {
    print "Circuit ID,Parent Node,IPv4,IPv6,Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps"
    for (n = 0; n < count; n++)
      printf "%d,ap%d,10.%d.%d.%d,2001:db8:%x:%x00::/56,1,1,100,20\n", n, n % points, n / 65536, n / 256 % 256, n % 256, n / 256, n % 256
  }' >devices.csv
  began=$EPOCHREALTIME
  "$ratewire" import libreqos devices.csv --network network.json \
    --internet net_null0,no-rx=1 --subscribers net_null1,no-rx=1 >switch.yaml
  imported=$(seconds_since "$began")
  printf '%s\n' "control: {socket: $folder/control}" "metrics: {listen: '127.0.0.1:0'}" "dpdk: {hugepages: off}" >>switch.yaml

  began=$EPOCHREALTIME
  "$ratewire" run switch.yaml >/dev/null 2>log &
  switch=$!
  for _ in $(seq 6000); do
    if grep -q 'running;' log || [ ! -d /proc/$switch ]; then break; fi
    sleep 0.02
  done
  grep -q 'running;' log || { cat log >&2 && exit 1; }
  started=$(seconds_since "$began")
  memory=$(awk '/^VmHWM/ { printf "%d MB", $2 * 1024 / 1e6 }' /proc/$switch/status)
  sed -i '0,/ceiling: 500 Mbit/s//ceiling: 400 Mbit/' switch.yaml
  began=$EPOCHREALTIME
  "$ratewire" reload --socket control >/dev/null
  echo "| $count | $((10 * sites)) | $imported | $started | $memory | $(seconds_since "$began") |"
  kill $switch
  wait $switch
done
