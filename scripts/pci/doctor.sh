# shellcheck shell=bash disable=SC2154,SC2016
# Broken set-ups. For each, `doctor` and `run` must name the same problem, and both must pass after the mend.

as_user='exec setpriv --reuid ratewire --regid ratewire --clear-groups'

check_doctor() {
    check "doctor: a NIC that the kernel has" unbound_nic
    check "doctor: hugepages that are required and missing" missing_hugepages
    check "doctor: a user without VFIO's group, and then without enough locked memory" unprivileged_user
    check "doctor: a NIC that another process has" busy_nic
    check "doctor: a NIC whose IOMMU group the kernel has a part of" shared_group
    check "doctor: a driver that is not installed" missing_driver
    check "doctor: a NIC that DPDK has no driver for" driverless_nic
    check "doctor: frames that are too long for the NIC" frames_too_long
    check "doctor: too few DMA mappings for ordinary pages" few_mappings
}

check_no_iommu() {
    power_off
    say "booting without an IOMMU"
    boot off
    install_package /root/ratewire.deb
    check "doctor: a NIC without an IOMMU" iommu_off
    check "doctor: UIO without hugepages" uio_without_hugepages
}

# one_port_file DEVICE [SETTINGS [KEY: VALUE...]]
one_port_file() {
    write_file "${@:3}" <<<"ports: [{name: a, device: \"$1\", rate: 20 Mbit/s, buffer: 512, ${2:-}}]"
}

# both_refuse TEXT [PREFIX]: it leaves the first problem's mend in `mend`.
both_refuse() {
    local command status output
    for command in "run $file" "doctor $file --duration 0s"; do
        status=0
        output=$(guest "${2:-exec} timeout 60 ratewire $command" 2>&1) || status=$?
        [[ $status == 1 && $output == *"$1"* ]] || fail "$command ends with $status, and without '$1': $output"
    done
    found=$(sed -n '/^PROBLEM/,$p' <<<"$output")
    mend=$(sed -n 's/^ *mend: //p' <<<"$found" | sed -n 1p)
}

both_pass() {
    quietly guest "${1:-exec} ratewire doctor $file --duration 0s"
    start_switch "$@"
    stop_switch
}

# The first thing that the mend quotes.
quoted() {
    local rest=${mend#*\`}
    echo "${rest%%\`*}"
}

unbound_nic() {
    reserve_hugepages 128
    bind_to - "${nic_a[e1000e]}"
    one_port_file "${nic_a[e1000e]}"
    both_refuse "is bound to e1000e"
    quietly guest "$(quoted)"
    both_pass
}

missing_hugepages() {
    reserve_hugepages 0
    one_port_file "${nic_a[e1000e]}" '' 'dpdk: {hugepages: required}'
    both_refuse "0 MiB are free"
    quietly guest "$(quoted)"
    both_pass
}

unprivileged_user() {
    local pages needed
    one_port_file "${nic_a[e1000e]}"
    both_refuse "needs /dev/vfio/" "ulimit -l 8192; $as_user"
    guest "$(quoted)"
    for pages in 0 128; do
        reserve_hugepages $pages
        both_refuse "of locked memory, and the limit is 8 MiB" "ulimit -l 8192; $as_user"
        needed=$(sed -n 's/.* needs \([0-9]*\) MiB of locked memory.*/\1/p' <<<"$found")
        both_pass "ulimit -l $((needed * 1024)); $as_user"
    done
    both_pass "$(quoted); $as_user"
}

busy_nic() {
    local group
    group=$(iommu_group "${nic_a[e1000e]}")
    both_refuse "is in use by another process" "exec 3<>/dev/vfio/$group; exec"
    both_pass
}

shared_group() {
    bind_to vfio-pci "$grouped"
    one_port_file "$grouped"
    both_refuse "shares its IOMMU group with $group_mate, which e1000 drives"
    quietly guest "$(quoted)"
    both_pass
}

missing_driver() {
    local install
    bind_to vfio-pci "${nic_a[vmxnet3]}"
    one_port_file "${nic_a[vmxnet3]}"
    quietly guest 'dpkg --remove --force-depends $(dpkg-deb --field /root/librte-net-vmxnet3-*.deb Package)'
    both_refuse "has no driver among those of DPDK"
    # The guest has no mirror, so the package comes from a file of its name.
    install=$(quoted)
    quietly guest "dpkg --install /root/${install#apt-get install }_*.deb"
    both_pass
}

use_kernel_interface() {
    local device
    device=$(sed -n 's/.*`device: "\([^"]*\)"`.*/\1/p' <<<"$mend")
    [[ $device == net_af_packet0,iface=?* ]] || fail "no interface is named in: $mend"
    one_port_file "$device"
    both_pass
}

driverless_nic() {
    one_port_file "$driverless"
    bind_to vfio-pci "$driverless"
    both_refuse "has no driver among those of DPDK"
    bind_to - "$driverless"
    guest udevadm settle
    both_refuse "has no driver among those of DPDK"
    use_kernel_interface
}

frames_too_long() {
    one_port_file "${nic_a[e1000e]}" 'max_frame: 16000 B'
    both_refuse "cannot set up the device"
    [[ $mend == *'`max_frame`'* ]] || fail "the mend is: $mend"
    one_port_file "${nic_a[e1000e]}" 'max_frame: 9014 B'
    both_pass
}

# DPDK 22.11 maps its heap in one piece, and later releases map each page.
few_mappings() {
    local limit=/sys/module/vfio_iommu_type1/parameters/dma_entry_limit
    reserve_hugepages 0
    one_port_file "${nic_a[e1000e]}"
    guest "echo 1000 >$limit"
    if [[ $(dpkg-deb --field "$package" Depends) != *librte-eal23* ]]; then
        both_refuse "DMA mappings without hugepages, and the kernel allows 1000"
        guest "$(quoted)"
    fi
    both_pass
    guest "echo 65535 >$limit"
}

iommu_off() {
    one_port_file "${nic_a[e1000e]}"
    both_refuse "since the IOMMU is off"
    [[ $mend == *intel_iommu=on* && $found != *dpdk-devbind* ]] || fail "doctor says: $found"
    use_kernel_interface
}

uio_without_hugepages() {
    bind_to uio_pci_generic "${nic_a[e1000e]}" "${nic_b[e1000e]}"
    bridge_file "${nic_a[e1000e]}" "${nic_b[e1000e]}"
    both_refuse "cannot run under UIO without hugepages"
    reserve_hugepages 128
    quietly guest "ratewire doctor $file --duration 0s"
    start_switch
    await_ping "$(far_host e1000e)"
    stop_switch
}
