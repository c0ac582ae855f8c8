#!/usr/bin/env bash
# host.sh alice|bob: Alice sends Bob a 1 Mbit/s voice flow, and as much TCP as the switches let by.
set -euo pipefail

alice=192.0.2.1
bob=192.0.2.2
rounds=${LAB_ROUNDS:-8640} # of 10 s each: a day

take_address() {
    for _ in $(seq 600); do
        ip address replace "$1/24" dev host 2>/dev/null && ip link set host up && return
        sleep 0.2
    done
    echo "the switch has made no tap named host" >&2
    return 1
}

# Prints the receiver's line of each round. A round fails while a switch is down.
send() {
    local title=$1
    shift
    for _ in $(seq "$rounds"); do
        timeout 20 iperf3 --client $bob --bind $alice --connect-timeout 2000 --time 10 \
            --title "$title" "$@" 2>&1 | grep -E 'receiver|error' || true
        sleep 0.5
    done
}

# A server for each round, since one that loses its client may wait for ever.
receive() {
    for _ in $(seq "$rounds"); do
        timeout 30 iperf3 --server --one-off --bind $bob --port "$1" >/dev/null || sleep 0.5
    done
}

case $1 in
alice)
    take_address $alice
    send voice --port 5004 --udp --bitrate 1M --length 200 &
    send bulk --port 5201 &
    ;;
bob)
    take_address $bob
    receive 5004 &
    receive 5201 &
    ;;
esac
wait
