# shellcheck shell=bash disable=SC2154,SC2016
# The package under systemd, and the program in a container, both on PCI NICs.

released=a323067
unit_file=/etc/ratewire/ratewire.yaml

# The program also runs beside the guest, at the far end of a pseudowire.
build_package() {
    say "building the package"
    # This is the program that the live tests run, so after `make test` nothing is left to compile.
    quietly cargo test --locked --workspace --test live --no-run
    host_program=${CARGO_TARGET_DIR:-target}/debug/ratewire
    package=${PACKAGE:-$(packaging/build-deb.sh "$host_program" "$work" 2>/dev/null)}
}

install_package() {
    quietly guest "dpkg --install $1"
}

build_released_package() {
    [[ -e $cache/$released.deb ]] && return
    say "building the package of $released"
    mkdir "$work/released"
    git archive $released | tar -x -C "$work/released"
    quietly env -u CARGO_TARGET_DIR make -C "$work/released" deb PROFILE=quick
    mv "$work"/released/target/*.deb "$cache/$released.deb"
    rm -rf "$work/released"
}

check_systemd() {
    check "systemd: the unit forwards as its own user, without hugepages, and with them and no capability" unit_forwards
    check "systemd: a reload applies a good file, and fails on a bad one" unit_reloads
    check "systemd: the switch comes back after SIGKILL" unit_restarts
    check "systemd: removing the package stops the switch, and keeps its file" removal_stops_unit
}

check_upgrade() {
    check "systemd: an upgrade from $released keeps the switch running, and its file" upgrade_keeps_file
}

check_container() {
    check "Docker: a container with the manifest's capabilities forwards, with hugepages and without" container_forwards
}

# As docs/deploy.md says.
prepare_unit() {
    local address
    bind_to vfio-pci "${nic_a[e1000e]}" "${nic_b[e1000e]}"
    bridge_file "${nic_a[e1000e]}" "${nic_b[e1000e]}"
    guest "cp $file $unit_file"
    for address in "${nic_a[e1000e]}" "${nic_b[e1000e]}"; do
        echo "SUBSYSTEM==\"vfio\", KERNEL==\"$(iommu_group "$address")\", OWNER=\"ratewire\""
    done >"$work/rules"
    guest 'cat >/etc/udev/rules.d/90-ratewire.rules; udevadm control --reload
        udevadm trigger --action add --settle --subsystem-match vfio' <"$work/rules"
}

await_unit() {
    eventually "the unit" is_ready
    await_ping "$(far_host e1000e)"
}

main_process() {
    guest systemctl show --value --property MainPID ratewire
}

unit_forwards() {
    prepare_unit
    reserve_hugepages 0
    quietly guest systemctl enable --now ratewire
    await_unit
    expect_status '.hugepages | not'
    [[ $(guest "ps -o user= -p $(main_process)") == ratewire ]] || fail "the switch does not run as its own user"
    reserve_hugepages 128
    printf '%s\n' '[Service]' AmbientCapabilities= CapabilityBoundingSet= |
        guest 'install -D -m 644 /dev/stdin /run/systemd/system/ratewire.service.d/pci.conf'
    guest 'systemctl daemon-reload; systemctl restart ratewire'
    await_unit
    expect_status .hugepages
    guest "grep -q '^CapEff:.0*$' /proc/$(main_process)/status; rm -r /run/systemd/system/ratewire.service.d"
}

add_connection() {
    guest "echo '  - {name: $1, from: a, to: $2, match: {vlan: $3}}' >>$unit_file"
}

unit_reloads() {
    add_connection added b 5
    guest systemctl reload ratewire
    add_connection wrong nowhere 6
    ! guest systemctl reload ratewire 2>/dev/null || fail "a bad file is reloaded"
    expect_status '[.connections[].name] == ["all", "all/reverse", "added"]'
    guest "sed -i /wrong/d $unit_file"
}

unit_restarts() {
    local old
    old=$(main_process)
    guest "kill -KILL $old"
    eventually "a new process" guest "pid=\$(systemctl show --value --property MainPID ratewire); [ \$pid != 0 ] && [ \$pid != $old ]"
    await_unit
}

removal_stops_unit() {
    quietly guest dpkg --remove ratewire
    ! is_ready || fail "the switch still runs"
    guest "test -s $unit_file; test ! -e /usr/bin/ratewire; test ! -L /etc/systemd/system/multi-user.target.wants/ratewire.service"
    install_package /root/ratewire.deb
}

upgrade_keeps_file() {
    local process sum
    guest 'cat >/root/released.deb' <"$cache/$released.deb"
    quietly guest dpkg --purge ratewire
    install_package /root/released.deb
    prepare_unit
    quietly guest systemctl enable --now ratewire
    await_unit
    process=$(main_process) sum=$(guest sha256sum $unit_file)
    install_package /root/ratewire.deb
    [[ $(main_process) == "$process" && $(guest sha256sum $unit_file) == "$sum" ]] || fail "the switch or its file has changed"
    # The new commands must be able to operate the old switch.
    add_connection added b 5
    guest systemctl reload ratewire
    expect_status '.version == "0.1.0" and .connections[2].name == "added"'
    guest 'systemctl is-enabled --quiet ratewire; systemctl restart ratewire'
    await_unit
    expect_status ".version == \"$(dpkg-deb --field "$package" Version)\" and .connections[2].name == \"added\""
    removal_stops_unit
}

# An image would take minutes to unpack under emulation, so the container gets the guest's /usr.
container_forwards() {
    local options address pages
    bind_to vfio-pci "${nic_a[virtio]}" "${nic_b[virtio]}"
    bridge_file '$LAN' '$WAN'
    options="--network host $(manifest_options) --device /dev/vfio/vfio --env LAN=${nic_a[virtio]} --env WAN=${nic_b[virtio]}"
    options+=" --volume /usr:/usr:ro --volume /etc/ld.so.cache:/etc/ld.so.cache:ro --volume $file:$file:ro"
    for address in "${nic_a[virtio]}" "${nic_b[virtio]}"; do
        options+=" --device /dev/vfio/$(iommu_group "$address")"
    done
    quietly guest 'systemctl start docker; tar -c -C / bin lib lib64 | docker import - bare'
    for pages in 128 0; do
        reserve_hugepages $pages
        quietly guest "docker run --rm $options bare ratewire doctor $file --duration 0s"
        quietly guest "docker run --detach --name switch $options bare ratewire run $file"
        eventually "the container" is_ready
        await_ping "$(far_host virtio)"
        guest docker exec switch ratewire show --json | expect_json ".hugepages == ($pages > 0)"
        quietly guest 'docker stop switch; [ $(docker wait switch) = 0 ]; docker rm switch'
    done
    quietly guest systemctl stop docker.socket docker containerd
}
