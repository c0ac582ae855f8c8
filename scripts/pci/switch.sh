# shellcheck shell=bash disable=SC2154,SC2016
# A switch in the guest, and what the hosts beside it see.

file=/run/switch.yaml

# write_file [KEY: VALUE...] <<<REST: the guest stalls for tens of milliseconds, so files allow for that.
write_file() {
    { printf '%s\n' 'version: 1' 'metrics: {listen: "0.0.0.0:9747"}' "$@" && cat; } | guest "cat >$file"
}

# bridge_file DEVICE DEVICE [KEY: VALUE...]
bridge_file() {
    write_file "${@:3}" <<EOF
ports:
  - {name: a, device: "$1", rate: 20 Mbit/s, allowance: 20 ms, buffer: 512}
  - {name: b, device: "$2", rate: 20 Mbit/s, allowance: 20 ms, buffer: 512}
connections:
  - {name: all, from: a, to: b, both_ways: true}
EOF
}

# start_switch [PREFIX]: the prefix is shell code that ends with the command that is to start it.
start_switch() {
    guest "rm -f /run/exit /run/switch.log; (set +e; (${1:-exec} ratewire run --json $file) & echo \$! >/run/pid
        wait \$!; echo \$? >/run/exit) </dev/null >/run/account 2>/run/switch.log &"
    eventually "the switch to start or fail" has_started
    is_ready || fail "the switch does not start: $(guest cat /run/switch.log)"
}

has_started() {
    is_ready || guest test -e /run/exit
}

http_get() {
    in_ns "$lab" curl --silent --noproxy '*' --max-time 30 "${@:2}" "http://192.0.2.2:9747$1"
}

is_ready() {
    http_get /readyz --fail >/dev/null
}

end_switch() {
    guest "kill -$1 \$(cat /run/pid)"
    eventually "the switch to end" guest test -s /run/exit
}

# It must end with 0, with every frame and every buffer accounted for.
stop_switch() {
    end_switch TERM
    [[ $(guest cat /run/exit) == 0 ]] || fail "the switch has failed: $(guest cat /run/switch.log)"
    guest cat /run/account | expect_json '.buffers.free == .buffers.total and all(.frames, .cells;
        .received + .made == .sent + .consumed + .queued + (.drops | add))'
}

expect_json() {
    local json
    json=$(cat)
    jq --exit-status "$1" <<<"$json" >/dev/null || fail "$1 does not hold for $json"
}

expect_status() {
    guest ratewire show --json | expect_json "$1"
}

expect_log() {
    guest cat /run/switch.log >"$work/log"
    grep --fixed-strings --quiet -- "$1" "$work/log" || fail "no '$1' in: $(<"$work/log")"
}

metric() {
    http_get /metrics | awk -v series="ratewire_$1" '$1 == series { print $2; found = 1 } END { exit !found }'
}

# metric_is SERIES COMPARISON
metric_is() {
    local value
    value=$(metric "$1") && echo "$1 is $value" && awk "BEGIN { exit !($value $2) }"
}

expect_metric() {
    metric_is "$@" >"$work/metric" || fail "not $2: $(<"$work/metric")"
}

# The host on the right of a model's NICs.
far_host() {
    echo "10.0.${network[$1]}.2"
}

await_ping() {
    eventually "an answer from $1" in_ns "$left" ping -n -c 1 -W 1 "$1"
}

# tcp_rate ADDRESS: what the right host receives in 3 s, in bit/s.
tcp_rate() {
    in_ns "$right" timeout 60 iperf3 --server --one-off >/dev/null &
    local server=$!
    eventually iperf3 in_ns "$right" sh -c 'ss --listening --numeric --tcp | grep :5201'
    in_ns "$left" timeout 60 iperf3 --client "$1" --time 3 --json | jq '.end.sum_received.bits_per_second | floor'
    wait $server
}

# expect_tcp_rate ADDRESS LEAST MOST, in Mbit/s
expect_tcp_rate() {
    local rate
    rate=$(tcp_rate "$1")
    say "TCP: $((rate / 1000)) kbit/s"
    ((rate >= $2 * 1000000 && rate <= $3 * 1000000)) || fail "that is not from $2 to $3 Mbit/s"
}

# frame LENGTH [TAGS]: to nobody's address, with an experimental EtherType and a payload that never repeats.
frame() {
    { printf '%b' "\x02\0\0\0\0\x09\x02\0\0\0\0\x08${2:-}\x88\xb6" && seq 10000; } >"$work/long-frame"
    head --bytes "$1" "$work/long-frame"
}

# send_frame MODEL FILE
send_frame() {
    in_ns "$left" socat -u -b 16384 "open:$2" "interface:$1"
}

# expect_whole MODEL LENGTH [TAGS [FILE]]: the frame in the file is sent first, and must not come.
expect_whole() {
    frame "$2" "${3:-}" >"$work/frame"
    in_ns "$right" timeout 30 tcpdump -i "$1" -c 1 -w - ether dst 02:00:00:00:00:09 >"$work/capture" 2>"$work/tcpdump" &
    local capture=$!
    eventually tcpdump grep listening "$work/tcpdump"
    [[ -z ${4:-} ]] || send_frame "$1" "$4"
    send_frame "$1" "$work/frame"
    wait $capture || fail "a frame of $2 B did not come"
    rm "$work/tcpdump"
    # A capture of one frame has 40 bytes of headers.
    tail --bytes +41 "$work/capture" | cmp - "$work/frame"
}
