#!/usr/bin/env bash
# run.sh [PART...]: runs our Debian package on QEMU's emulated NICs, in a guest with an IOMMU. It needs root, but no KVM.
# The parts are e1000e, virtio, vmxnet3, igb, queues, doctor, no-iommu, systemd, upgrade and container.
# By default all run. With --prepare, it only makes the guest's disk for a later run.
#   PACKAGE  the package to test; by default one of the dev profile is built
#   SUITE    the guest's Debian release, which must be the package's; by default this machine's
set -euo pipefail
cd "$(dirname "$0")/../.."

qemu=
# shellcheck source=scripts/check.sh
. scripts/check.sh
for script in image guest switch nics queues doctor package; do
    # shellcheck source=/dev/null
    . "scripts/pci/$script.sh"
done

clean_up() {
    local status=$?
    set +e
    if ((status != 0)) && [[ $qemu ]]; then
        tail -n 20 "$work"/{qemu.log,console}
        guest 'tail -n 30 /run/switch.log || true; journalctl --no-pager --lines 30 --unit ratewire'
    fi >&2
    power_off
    rm -rf --one-file-system "$work"
    exit "$status"
}

prepares=
[[ ${1:-} != --prepare ]] || { prepares=yes && shift; }
all=(e1000e virtio vmxnet3 igb queues doctor container systemd upgrade no-iommu)
for part in "$@"; do
    [[ " ${all[*]} " == *" $part "* ]] || fail "there is no part $part; the parts are ${all[*]}"
done
parts=" ${*:-${all[*]}} "
((EUID == 0)) || fail "taps and debootstrap need root"
work=$(mktemp --directory)
trap clean_up EXIT
trap 'exit 130' INT TERM

retry quietly scripts/install-packages.sh scripts/packages/{build,pci}.txt
install_qemu
build_package
make_disk
[[ -z $prepares ]] || exit 0
[[ $parts != *" upgrade "* ]] || build_released_package

say "booting"
boot on
check "the package installs" install_package /root/ratewire.deb
for part in "${all[@]}"; do
    [[ $parts != *" $part "* ]] || "check_${part/-/_}"
done
echo "pci: $passed passed, 0 failed"
