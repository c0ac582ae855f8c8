# shellcheck shell=bash disable=SC2154,SC2016
# The image with hugepages and without, and containers that lack something.

# The machine's own count, while this run has changed it.
hugepages_before=

# lend_hugepages COUNT: pages of 2 MB, beyond those that the machine had.
lend_hugepages() {
    hugepages_before=${hugepages_before:-$(</proc/sys/vm/nr_hugepages)}
    # Pages for which memory is too scattered come once the page cache has gone.
    eventually "$1 hugepages" set_hugepages $((hugepages_before + $1))
}

set_hugepages() {
    echo "$1" >/proc/sys/vm/nr_hugepages
    (($(</proc/sys/vm/nr_hugepages) >= $1)) && return
    sync && echo 1 >/proc/sys/vm/drop_caches && echo 1 >/proc/sys/vm/compact_memory
    return 1
}

return_hugepages() {
    [[ -z $hugepages_before ]] || echo "$hugepages_before" >/proc/sys/vm/nr_hugepages
    hugepages_before=
}

# A machine that has free hugepages of its own cannot show their absence.
has_own_hugepages() {
    grep --quiet --no-messages '^[1-9]' /sys/kernel/mm/hugepages/*/free_hugepages
}

# A capture of 200 numbered frames.
write_capture() {
    local number
    printf '\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\xff\xff\0\0\x01\0\0\0'
    for number in {100..299}; do
        printf '\0\0\0\0\0\0\0\0\x3c\0\0\0\x3c\0\0\0\x02\0\0\0\0\x09\x02\0\0\0\0\x08\x88\xb6%-46s' "frame-$number"
    done
}

has_forwarded() {
    cmp <(grep -ao 'frame-[0-9]*' "$work/files/in.pcap") <(grep -ao 'frame-[0-9]*' "$work/files/out.pcap")
}

# forwards_capture true|false OPTION...: the manifest's switch file, with captures for its NICs. The first argument says
# whether it is to use hugepages. Its log is left in $work/log.
forwards_capture() {
    local id
    rm -rf "$work/files"
    install -d -m 777 "$work/files"
    write_capture >"$work/files/in.pcap"
    manifest_switch_file | sed 's|\$PCIDEVICE.*_LAN|"net_pcap0,rx_pcap=/files/in.pcap"|
        s|\$PCIDEVICE.*_WAN|"net_pcap1,tx_pcap=/files/out.pcap"|' >"$work/files/ratewire.yaml"
    id=$(docker run --detach --network none --volume "$work/files:/files" --volume "$work/files:/etc/ratewire:ro" \
        "${@:2}" "$image" run --follow /etc/ratewire/ratewire.yaml)
    (eventually "the capture to cross" has_forwarded) || fail "$(docker logs "$id" 2>&1)"
    eventually "the control socket" docker exec "$id" ratewire health
    docker exec "$id" ratewire show --json | jq --exit-status ".hugepages == $1" >/dev/null || fail "hugepages are not $1"
    docker stop "$id" >/dev/null
    docker logs "$id" &>"$work/log"
    [[ $(docker wait "$id") == 0 ]] || fail "$(<"$work/log")"
}

manifest_forwards() {
    local options memory
    read -ra options < <(manifest_options)
    memory=$(sed -n 's/^ *memory: \([0-9]*\)Mi$/\1m/p' "$manifest")
    forwards_capture "$1" "${options[@]}" --memory "$memory"
}

manifest_forwards_without_hugepages() {
    has_own_hugepages || manifest_forwards false
}

auto_says_why_it_has_none() {
    forwards_capture false
    grep --quiet 'seccomp profile lets DPDK take none without CAP_SYS_NICE' "$work/log" || fail "$(<"$work/log")"
}

in_container() {
    local options
    read -ra options <<<"$1"
    timeout 120 docker run --network none --cap-drop ALL --read-only --volume "$work/case:/case:ro" "${options[@]}" "$image" "${@:2}"
}

# agree DEVICE DPDK BROKEN MENDED PROBLEM ADVICE: with the BROKEN options of `docker run`, `doctor` and `run` both name
# the problem and give the advice. With the MENDED ones, both pass.
agree() {
    local command status output id
    install -d -m 755 "$work/case"
    printf '%s\n' 'version: 1' "dpdk: {$2}" "ports: [{name: a, device: '$1', rate: 1 Gbit/s}]" |
        install -m 644 /dev/stdin "$work/case/switch.yaml"
    for command in run "doctor --duration=0s"; do
        status=0
        # shellcheck disable=SC2086
        output=$(in_container "--rm $3" $command /case/switch.yaml 2>&1) || status=$?
        [[ $status == 1 && $output == *"$5"* && $output == *"$6"* ]] || fail "$command ends with $status: $output"
    done
    quietly in_container "--rm $4" doctor --duration=0s /case/switch.yaml
    id=$(in_container "--detach $4" run /case/switch.yaml)
    (eventually "the mended container" docker exec "$id" ratewire health) || fail "$(docker logs "$id" 2>&1)"
    docker rm --force "$id" >/dev/null
}

doctor_and_run_agree() {
    local base='--tmpfs /tmp' quiet=net_null0,no-rx=1 grant
    grant='--user 0 --cap-add NET_RAW'
    agree net_af_packet0,iface=lo '' "$base" "$base $grant" 'needs CAP_NET_RAW' "$grant"
    grant='--user 0 --cap-add NET_ADMIN'
    agree net_tap0 '' "$base --device /dev/net/tun" "$base --device /dev/net/tun $grant" 'needs CAP_NET_ADMIN' "$grant"
    agree net_tap0 '' "$base $grant" "$base $grant --device /dev/net/tun" 'needs /dev/net/tun' '--device /dev/net/tun'
    grant='--user 0 --cap-add SYS_NICE'
    agree $quiet 'hugepages: required' "$base" "$base $grant" 'seccomp profile' "$grant"
    agree $quiet '' "$base --memory 24m" "$base --memory 128m" 'the cgroup allows 24 MiB' 'raise the memory limit'
    agree $quiet 'cores: [1]' "$base --cpuset-cpus 0" "$base --cpuset-cpus 0,1" 'may only use 0' 'widen the cpuset'
    agree $quiet '' '' "$base" 'control socket' '--tmpfs /tmp'
}
