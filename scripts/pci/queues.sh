# shellcheck shell=bash disable=SC2154,SC2016
# Our fq_codel beside Linux's fq_codel and CAKE, on the same two NICs, at a rate that the guest can hold. All count
# bytes as our ports do.

queue_megabits=20

check_queues() {
    local shaper="rate ${queue_megabits}mbit" figures=()
    bind_to - "${nic_a[virtio]}" "${nic_b[virtio]}"
    eventually "the interfaces" guest 'ip link set enp0s6 up; ip link set enp0s7 up'
    # Merged frames would pass Linux's shapers whole.
    guest 'ethtool -K enp0s6 gro off rx-gro-hw off; ip link add name lab type bridge
        for it in enp0s6 enp0s7; do ip link set $it master lab; done; ip link set lab up'
    guest "tc qdisc replace dev enp0s7 root handle 1: stab overhead 24 htb default 1
        tc class add dev enp0s7 parent 1: classid 1:1 htb $shaper burst 25kb cburst 25kb
        tc qdisc add dev enp0s7 parent 1:1 fq_codel"
    check "queues: HTB with fq_codel" ping_beside_cubic "Linux, HTB and fq_codel"
    guest "tc qdisc replace dev enp0s7 root cake ${shaper/rate/bandwidth} besteffort flows ethernet"
    check "queues: CAKE" ping_beside_cubic "Linux, CAKE"
    guest 'ip link delete lab; ip link set enp0s6 down; ip link set enp0s7 down'

    bind_to vfio-pci "${nic_a[virtio]}" "${nic_b[virtio]}"
    reserve_hugepages 128
    for queue in fq_codel fifo; do
        write_file <<EOF
ports:
  - {name: a, device: "${nic_a[virtio]}", rate: 100 Mbit/s, allowance: 10 ms}
  - {name: b, device: "${nic_b[virtio]}", rate: $queue_megabits Mbit/s, allowance: 10 ms, queue: $queue}
connections:
  - {name: all, from: a, to: b, both_ways: true}
EOF
        start_switch
        check "queues: Ratewire with $queue" ping_beside_cubic "Ratewire, $queue"
        # Full-size frames with two tags pass by default.
        expect_whole virtio 1522 '\x88\xa8\0\x05\x81\0\0\x07'
        stop_switch
    done
    printf '%s\n' '| Shaper | Used | Median ping | 99th percentile |' '|---|---|---|---|' "${figures[@]}"
}

# ping_beside_cubic LABEL: adds a row to `figures`. It fails unless TCP gets from half of the rate to all of it.
ping_beside_cubic() {
    local address server client rate
    address=$(far_host virtio)
    await_ping "$address"
    in_ns "$right" timeout 60 iperf3 --server --one-off >/dev/null &
    server=$!
    eventually iperf3 in_ns "$right" sh -c 'ss --listening --numeric --tcp | grep :5201'
    in_ns "$left" timeout 60 iperf3 --client "$address" --parallel 4 --congestion cubic --omit 5 --time 15 --json >"$work/tcp" &
    client=$!
    sleep 5
    in_ns "$left" ping -n -i 0.02 -c 700 "$address" | sed -n 's/.*time=\([0-9.]*\).*/\1/p' | sort -n >"$work/pings"
    wait $client $server
    rate=$(jq ".end.sum_received.bits_per_second * 1538 / 1448 / 1e4 / $queue_megabits" "$work/tcp")
    awk "BEGIN { exit !($rate >= 50 && $rate <= 102) }" || fail "TCP got $rate% of the rate"
    figures+=("$(awk -v label="$1" -v rate="$rate" '{ time[NR] = $1 } END {
        printf "| %s | %.1f%% | %.2f ms | %.2f ms |", label, rate, time[int(NR / 2)], time[int(NR * 0.99)] }' "$work/pings")")
}
