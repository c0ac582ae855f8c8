# shellcheck shell=bash disable=SC2154
# The Compose lab, but for Grafana, which Debian does not have.

declare -A container

lab_starts() {
    local service services=(s1 s2 s3 alice bob prometheus)
    touch "$work/lab-started"
    retry quietly compose build --force-rm "${build_arguments[@]}"
    quietly compose up --detach "${services[@]}"
    for service in "${services[@]}"; do
        container[$service]=$(compose ps --quiet "$service")
    done
    for service in s1 s2 s3; do
        eventually "$service to be healthy" is_healthy $service
        uses_hugepages $service || fail "$service has no hugepages"
    done
}

uses_hugepages() {
    docker exec "${container[$1]}" ratewire show --json | jq --exit-status .hugepages >/dev/null
}

is_healthy() {
    [[ $(docker inspect --format '{{.State.Health.Status}}' "${container[$1]}") == healthy ]]
}

# Whether Prometheus has at least one series for the query.
has_answer() {
    docker exec "${container[prometheus]}" promtool query instant -o json http://127.0.0.1:9090 "$1" |
        jq --exit-status 'length > 0'
}

# http_get SERVICE PORT PATH: no image has an HTTP client, but each has bash.
http_get() {
    docker exec "${container[$1]}" bash -c \
        "exec 3<>/dev/tcp/127.0.0.1/$2 && printf 'GET $3 HTTP/1.0\r\n\r\n' >&3 && cat <&3" |
        sed '1,/^\r$/d'
}

# Prints the last report, since a Unix time, of a round in which Bob received kilobytes or more.
bob_received() {
    docker logs --since "$2" "${container[alice]}" |
        grep -E "^$1: .* [1-9][0-9.]* [KMG]Bytes .*receiver" | tail -n 1
}

expect_both_flows() {
    local flow
    for flow in voice bulk; do
        eventually "Bob to receive $flow" bob_received $flow "$1"
        bob_received $flow "$1"
    done
    eventually "each switch to carry voice under its promise" has_answer \
        'count(rate(ratewire_connection_tx_packets_total{connection="voice"}[10s]) > 0
            and ratewire_connection_delay_bound_seconds) == 3'
}

traffic_crosses() {
    expect_both_flows 0
}

metrics_pass_promtool() {
    http_get s2 9747 /metrics >"$work/metrics"
    grep -q '^ratewire_port_rx_packets_total{port="west"} [1-9]' "$work/metrics"
    promtool check metrics <"$work/metrics"
}

dashboard_is_answered() {
    local queries query
    queries=$(jq --raw-output '
        (.panels[].targets[].expr | gsub("\\$instance"; ".*") | gsub("\\$__rate_interval"; "1m")),
        (.templating.list[].query | capture("label_values\\((?<series>.*),").series)
    ' docker/grafana/dashboard.json)
    while read -r query; do
        eventually "an answer to $query" has_answer "$query"
    done <<<"$queries"
    say "$(wc -l <<<"$queries") queries answered"
}

rules_are_healthy() {
    http_get prometheus 9090 /api/v1/rules >"$work/rules"
    jq --exit-status --argjson count "$(grep -c ' alert: ' docker/prometheus/rules.yml)" \
        '[.data.groups[].rules[] | select(.health == "ok")] | length == $count' "$work/rules"
}

# A rule that does not fire has no answer, but without its threshold it must have one.
rules_are_answered() {
    local queries query
    eventually "every rule to be evaluated" rules_are_healthy
    queries=$(jq --raw-output '.data.groups[].rules[].query | sub(" (==|<|>) [0-9.]+$"; "")' "$work/rules")
    while read -r query; do
        eventually "an answer to $query" has_answer "$query"
    done <<<"$queries"
}

s2_is_down='ALERTS{alertname="RatewireDown", alertstate="firing", instance="s2:9747"}'

bob_answers() {
    docker exec "${container[alice]}" ping -I host -c 1 -W 1 192.0.2.2
}

stop_raises_alert() {
    eventually "no alert" has_answer "absent($s2_is_down)"
    eventually "Bob to answer" bob_answers
    docker stop --time 60 "${container[s2]}" >/dev/null
    [[ $(docker inspect --format '{{.State.ExitCode}}' "${container[s2]}") == 0 ]] ||
        fail "s2 did not end cleanly"
    eventually "the alert" has_answer "$s2_is_down"
    ! bob_answers &>/dev/null || fail "traffic finds a way round s2"
}

traffic_resumes() {
    local can_lack=true
    return_hugepages
    ! has_own_hugepages || can_lack=false
    docker start "${container[s2]}" >/dev/null
    eventually "Bob to answer" bob_answers
    eventually "s2 to be healthy" is_healthy s2
    ! { $can_lack && uses_hugepages s2; } || fail "s2 has hugepages, where none is free"
    local resumed=$EPOCHSECONDS
    eventually "the alert to end" has_answer "absent($s2_is_down)"
    expect_both_flows "$resumed"
}
