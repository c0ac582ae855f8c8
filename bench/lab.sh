# shellcheck shell=bash disable=SC2154,SC2034
# Hosts a and b with a switch between them, each in a namespace that ends with the script. The caller sets `ratewire`,
# and writes "$folder/switch.yaml".

prefix=ratewire-bench-$$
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
