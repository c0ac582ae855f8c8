# shellcheck shell=bash disable=SC2154,SC2016
# Each driver, as docs/deploy.md tells a user to set it up, and then what only one model can show.

declare -A dpdk_driver=([e1000e]=net_e1000_em [virtio]=net_virtio [vmxnet3]=net_vmxnet3 [igb]=net_e1000_igb)

check_driver() {
    bind_to vfio-pci "${nic_a[$1]}" "${nic_b[$1]}"
    check "$1: doctor passes, and ping and TCP cross, with hugepages" ping_and_tcp_cross "$1"
    check "$1: the switch counts what the far host gets" counts_agree "$1"
    check "$1: tagged and jumbo frames cross whole, and a longer one is dropped" frames_cross_whole "$1"
    check "$1: traffic resumes after a link flap" survives_flap "$1"
    check "$1: a device that is taken away and given back is opened again" survives_removal "$1"
    check "$1: it starts again after SIGKILL" survives_kill "$1"
    check "$1: cells cross a pseudowire to a next hop that ARP finds, without hugepages" cells_cross "$1"
}

check_e1000e() {
    check_driver e1000e
    check "e1000e: PAUSE is off unless the file asks for it" pause_follows_file e1000e
    check "e1000e: a link that is slower than its port is named, with the promises that it breaks" slow_link_is_named
    check "e1000e: a port is reset when its driver asks" reset_on_request
    check "e1000e: a device that stays away fails /healthz" dead_port_fails_health
}

check_virtio() {
    check_driver virtio
    check "virtio: a NIC that drains slowly holds no queue, and its wait is counted" slow_drain_is_bounded
    check "virtio: a NIC that stops sending is reset" hung_nic_is_reset
    check "virtio: a kernel interface is paced to its speed as that changes" pace_follows_speed
}

check_vmxnet3() {
    check_driver vmxnet3
}

check_igb() {
    has_igb || { say "skipped igb, which needs QEMU 8" && return; }
    check_driver igb
    check "igb: PAUSE is off unless the file asks for it" pause_follows_file igb
    check "igb: a virtual function forwards, and comes back after a reset of its physical function" virtual_function_is_reset
}

ping_and_tcp_cross() {
    reserve_hugepages 128
    write_file <<EOF
ports:
  - {name: a, device: "${nic_a[$1]}", rate: 20 Mbit/s, allowance: 20 ms, max_frame: 9014 B, buffer: 512}
  - name: b
    device: "${nic_b[$1]}"
    rate: 20 Mbit/s
    allowance: 20 ms
    max_frame: 9014 B
    buffer: 512
    scheduler: {type: rcsp, levels: [200 ms]}
connections:
  - {name: ping, from: a, to: b, match: {protocol: icmp}, traffic: {rate: 2 Mbit/s, burst: 10 kB}}
  - {name: rest, from: a, to: b, both_ways: true}
EOF
    quietly guest "ratewire doctor $file --duration 0s"
    start_switch
    expect_status ".hugepages and all(.ports[].link; .driver == \"${dpdk_driver[$1]}\" and .tx_ring_watched)"
    await_ping "$(far_host "$1")"
    expect_tcp_rate "$(far_host "$1")" 2 20
}

echoes_received() {
    in_ns "$right" awk '$1 == "Icmp:" && !column { while ($++column != "InEchos"); next } $1 == "Icmp:" { print $column }' /proc/net/snmp
}

counts_agree() {
    local sent='connection_tx_packets_total{connection="ping",port="b"}' counted received
    counted=$(metric "$sent") received=$(echoes_received)
    quietly in_ns "$left" ping -n -c 100 -i 0.01 -W 5 "$(far_host "$1")"
    (($(echoes_received) == received + 100)) || fail "the far host got $(($(echoes_received) - received)) of 100"
    expect_metric "$sent" "== $counted + 100"
    expect_metric 'connection_delay_seconds_count{connection="ping",port="b"}' "== $counted + 100"
}

frames_cross_whole() {
    local length
    expect_whole "$1" 1518 '\x81\0\0\x07'
    expect_whole "$1" 1522 '\x88\xa8\0\x07\x81\0\0\x09'
    for length in 60 2049 8192 8193 9014; do
        expect_whole "$1" $length
    done
    frame 9100 >"$work/giant"
    expect_whole "$1" 100 '' "$work/giant"
    # igb drops it before the switch sees it.
    [[ $1 == igb ]] || expect_metric 'drops_total{port="a",reason="too_long"}' '== 1'
}

survives_flap() {
    monitor set_link "nic-$1-b" off
    eventually "the link to go down" metric_is 'port_link_up{port="b"}' '== 0'
    ! in_ns "$left" ping -n -c 1 -W 1 "$(far_host "$1")" >/dev/null || fail "a link that is down carries traffic"
    expect_metric 'drops_total{port="b",reason="link_down"}' '> 0'
    is_ready || fail "a link that is down fails the probe"
    monitor set_link "nic-$1-b" on
    await_ping "$(far_host "$1")"
}

survives_removal() {
    guest "echo ${nic_b[$1]} >/sys/bus/pci/drivers/vfio-pci/unbind"
    expect_log 'port "b": the device has been removed'
    bind_to vfio-pci "${nic_b[$1]}"
    await_ping "$(far_host "$1")"
    expect_metric 'port_resets_total{port="b"}' '== 1'
    expect_whole "$1" 9014
}

survives_kill() {
    end_switch KILL
    start_switch
    await_ping "$(far_host "$1")"
    stop_switch
}

# The right host is the router. A second switch in its namespace ends the pseudowire, at a tap on the left host's network.
cells_cross() {
    local net=10.0.${network[$1]} circuit='rewrite: {vpi: 1, vci: 32}, aal5: {}, both_ways: true' mac peer
    reserve_hugepages 0
    write_file <<EOF
ports:
  - {name: a, device: "${nic_a[$1]}", rate: 20 Mbit/s, allowance: 20 ms, buffer: 512}
  - name: b
    device: "${nic_b[$1]}"
    rate: 20 Mbit/s
    allowance: 20 ms
    atm: {pseudowire: {in_label: 100, out_label: 200, ip: 198.51.100.1, next_hop: 198.51.100.2}}
connections:
  - {name: ip, from: a, to: b, $circuit}
EOF
    cat >"$work/peer.yaml" <<EOF
version: 1
control: {socket: $work/peer.sock}
dpdk: {hugepages: off, idle_sleep: 1 ms}
ports:
  - {name: host, device: "net_tap0,iface=inner", rate: 20 Mbit/s}
  - {name: wire, device: "net_af_packet0,iface=$1", rate: 20 Mbit/s, atm: {pseudowire: {in_label: 200, out_label: 100}}}
connections:
  - {name: ip, from: host, to: wire, $circuit}
EOF
    ip -n "$right" address flush dev "$1"
    ip -n "$right" address add 198.51.100.2/24 dev "$1"
    ip netns exec "$right" timeout 600 "$host_program" run "$work/peer.yaml" &>"$work/peer.log" &
    peer=$!
    start_switch
    eventually "the far switch" ip -n "$right" address add "$net.3/24" dev inner
    await_ping "$net.3"
    eventually "the port to answer ping" in_ns "$right" ping -n -c 1 -W 1 198.51.100.1
    eventually "the next hop" metric_is 'port_next_hop_resolved{port="b"}' '== 1'
    mac=$(ip -n "$right" -json link show "$1" | jq '.[0].address')
    expect_tcp_rate "$net.3" 1 20
    expect_status "(.hugepages | not) and (.ports[1] | .next_hop.mac == $mac and .cells.sent > 1000 and .cells.received > 100)"
    stop_switch
    kill $peer
    wait $peer
    ip -n "$right" address flush dev "$1"
    give_address "$right" "$1" 2
}

pause_follows_file() {
    write_file <<EOF
ports:
  - {name: a, device: "${nic_a[$1]}", rate: 20 Mbit/s, buffer: 512}
  - {name: b, device: "${nic_b[$1]}", rate: 20 Mbit/s, buffer: 512, nic: {pause: true}}
EOF
    start_switch
    eventually "the links" metric_is 'port_link_speed_bytes_per_second{port="b"}' '> 0'
    expect_status '[.ports[].link.pause] == [false, true]'
    stop_switch
}

slow_link_is_named() {
    write_file <<EOF
ports:
  - {name: a, device: "${nic_a[e1000e]}", rate: 1 Gbit/s, buffer: 512}
  - {name: b, device: "${nic_b[e1000e]}", rate: 10 Gbit/s, buffer: 4000, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}}
connections:
  - {name: voice, from: a, to: b, match: {vlan: 1}, traffic: {rate: 2 Mbit/s}, delay: 1 ms}
  - {name: video, from: a, to: b, match: {vlan: 2}, traffic: {rate: 5 Gbit/s}, delay: 10 ms}
EOF
    start_switch
    eventually "the pace" metric_is 'port_paced_bytes_per_second{port="b"}' '== 125000000'
    expect_log 'its link runs at 1 Gbit/s, which cannot carry its `rate` of 10 Gbit/s'
    expect_log 'these promises no longer hold: "video"'
    expect_status '[.connections[].promise_broken] == [false, true] and [.ports[].link.broken_promises] == [0, 1]'
    guest "! ratewire connect '{name: more, from: a, to: b, match: {vlan: 3}, traffic: {rate: 1 Mbit/s}, level: 2}' 2>/run/refusal
        grep -q 'its link carries only 1 Gbit/s of its 10 Gbit/s' /run/refusal"
    stop_switch
}

reset_on_request() {
    local flags
    read -ra flags < <(pkg-config --cflags libdpdk)
    cc -Wall -Werror -shared -fPIC "${flags[@]}" scripts/pci/ask-reset.c -o "$work/ask-reset.so"
    guest 'cat >/root/ask-reset.so' <"$work/ask-reset.so"
    bridge_file "${nic_a[e1000e]}" "${nic_b[e1000e]}"
    start_switch 'LD_PRELOAD=/root/ask-reset.so exec'
    await_ping "$(far_host e1000e)"
    guest touch /run/ask-reset
    eventually "a reset" metric_is 'port_resets_total{port="a"}' '== 1'
    expect_log 'port "a": its driver asks for a reset'
    await_ping "$(far_host e1000e)"
    stop_switch
}

dead_port_fails_health() {
    bridge_file "${nic_a[e1000e]}" "${nic_b[e1000e]}"
    start_switch
    guest "echo ${nic_b[e1000e]} >/sys/bus/pci/drivers/vfio-pci/unbind"
    eventually "the port to count as dead" metric_is 'port_dead{port="b"}' '== 1'
    [[ $(http_get /healthz --write-out ' %{http_code}') == *'port `b` is dead'*'is bound to no driver'*' 503' ]] ||
        fail "/healthz says: $(http_get /healthz)"
    bind_to vfio-pci "${nic_b[e1000e]}"
    eventually "health to return" is_ready
    await_ping "$(far_host e1000e)"
    stop_switch
}

# Puts the right host behind a bottleneck. The tap's small buffer passes the pressure back to the NIC.
add_bottleneck() {
    ip -n "$right" address flush dev virtio
    ip -n "$right" link add name bridge type bridge
    ip -n "$right" link add name near type veth peer name far
    local interface
    for interface in virtio near; do
        ip -n "$right" link set "$interface" master bridge up
    done
    ip -n "$right" link set bridge arp off up
    # Netfilter would free each frame from its tap's account.
    in_ns "$right" sysctl --quiet --ignore net.bridge.bridge-nf-call-iptables=0
    give_address "$right" virtio 2 far
    in_ns "$right" tc qdisc add dev near root tbf rate 2mbit burst 3000 limit 10000000
    ip -n "$left" neighbour flush dev virtio
}

remove_bottleneck() {
    ip -n "$right" link delete near
    ip -n "$right" link delete bridge
    give_address "$right" virtio 2
    ip -n "$left" neighbour flush dev virtio
}

# bottleneck_file NIC_SETTINGS
bottleneck_file() {
    write_file <<EOF
ports:
  - {name: a, device: "${nic_a[virtio]}", rate: 20 Mbit/s, allowance: 20 ms, buffer: 512}
  - {name: b, device: "${nic_b[virtio]}", rate: 20 Mbit/s, allowance: 20 ms, buffer: 512, nic: $1,
     scheduler: {type: rcsp, levels: [200 ms]}}
connections:
  - {name: ping, from: a, to: b, match: {protocol: icmp}, traffic: {rate: 1 Mbit/s, burst: 10 kB}}
  - {name: rest, from: a, to: b, both_ways: true}
EOF
}

# flood SECONDS: about 5 Mbit/s, in the background.
flood() {
    ip netns exec "$left" timeout "$1" bash -c 'for _ in {1..3000}; do head --bytes 28000 /dev/zero; sleep 0.04; done |
        socat -u -b 1400 - "udp-sendto:$0:9"' "$(far_host virtio)" &>/dev/null &
    flooding=$!
}

# The median of the round trips beside a flood, in milliseconds.
flooded_ping() {
    await_ping "$(far_host virtio)"
    flood 8
    sleep 3
    in_ns "$left" ping -n -c 20 -i 0.2 -W 5 "$(far_host virtio)" | sed -n 's/.*time=\([0-9]*\).*/\1/p' | sort -n |
        awk '{ times[NR] = $1 } END { print times[int((NR + 1) / 2)] }'
    wait $flooding || true
}

slow_drain_is_bounded() {
    local watched unwatched counted
    add_bottleneck
    bottleneck_file '{watch_tx_ring: false}'
    start_switch
    unwatched=$(flooded_ping)
    stop_switch
    bottleneck_file '{}'
    start_switch
    watched=$(flooded_ping)
    counted=$(guest ratewire show connections ping --json | jq '.connections[0].delay.p50_s * 1000 | floor')
    say "median ping beside a flood: $watched ms, of which the switch counts $counted; $unwatched ms with the ring unwatched"
    ((watched * 4 < unwatched)) || fail "the ring still holds a queue"
    # The frames ahead of it take 5.8 ms each at the bottleneck, and a tenth of that at the port's rate.
    ((counted >= 6 && counted <= watched)) || fail "the switch's figure is not the ring's part of that"
}

hung_nic_is_reset() {
    in_ns "$right" tc qdisc change dev near root tbf rate 8bit burst 3000 limit 10000000
    flood 2
    eventually "a reset" metric_is 'port_resets_total{port="b"}' '>= 1'
    wait $flooding || true
    expect_log 'port "b": the device has stopped sending'
    remove_bottleneck
    await_ping "$(far_host virtio)"
    expect_status '.ports[1].link.tx_ring_watched'
    stop_switch
}

# No emulated NIC negotiates anew, but the kernel's virtio driver reports whatever speed it is given.
pace_follows_speed() {
    bind_to - "${nic_a[virtio]}" "${nic_b[virtio]}"
    eventually "the interfaces" guest 'ip link set enp0s6 up; ip link set enp0s7 up; ethtool -s enp0s7 speed 100 duplex full'
    bridge_file net_af_packet0,iface=enp0s6 net_af_packet1,iface=enp0s7
    start_switch
    await_ping "$(far_host virtio)"
    expect_metric 'port_paced_bytes_per_second{port="b"}' '== 2500000'
    guest ethtool -s enp0s7 speed 3 duplex full
    eventually "the new pace" metric_is 'port_paced_bytes_per_second{port="b"}' '<= 375000'
    expect_log 'its link runs at 3 Mbit/s, which cannot carry its `rate` of 20 Mbit/s'
    expect_tcp_rate "$(far_host virtio)" 1 3
    guest ethtool -s enp0s7 speed 1000 duplex full
    eventually "the old pace" metric_is 'port_paced_bytes_per_second{port="b"}' '== 2500000'
    stop_switch
    guest 'ip link set enp0s6 down; ip link set enp0s7 down'
}

# QEMU's virtual functions get only frames for their own address, so this one takes the right host's.
virtual_function_is_reset() {
    local mac physical=/sys/bus/pci/devices/${nic_a[igb]} function
    mac=$(ip -n "$right" -json link show igb | jq --raw-output '.[0].address')
    bind_to - "${nic_a[igb]}"
    eventually "the physical function" guest ip link set enp1s0 up
    guest "echo 0 >$physical/sriov_drivers_autoprobe; echo 1 >$physical/sriov_numvfs
        ip link set enp1s0 vf 0 mac $mac trust on spoofchk off"
    function=$(guest "basename \$(readlink $physical/virtfn0)")
    bind_to vfio-pci "$function"
    bridge_file "$function" "${nic_b[igb]}"
    guest "ratewire doctor $file --duration 0s | grep 'is a virtual function.*trust on spoofchk off' >/dev/null"
    start_switch
    await_ping "$(far_host igb)"
    guest 'ip link set enp1s0 down; ip link set enp1s0 up'
    # The emulated function raises no interrupt, so its driver never asks. What it is given to send shows the fault.
    eventually "an answer" in_ns "$right" ping -n -c 1 -W 1 "10.0.${network[igb]}.1"
    expect_metric 'port_resets_total{port="a"}' '== 1'
    stop_switch
    guest "echo 0 >$physical/sriov_numvfs; ip link set enp1s0 down"
}
