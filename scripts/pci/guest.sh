# shellcheck shell=bash disable=SC2154,SC2034,SC2016
# The guest, its NICs, and the two hosts beside it. All traffic stays in namespaces that bear this run's name.
#
#   left: tap MODEL -- NIC a | guest | NIC b -- tap MODEL :right

name=${name:-ratewire-pci-$$}
lab=$name-lab left=$name-left right=$name-right

# The addresses of each model's two NICs, and the third byte of its hosts' network.
declare -A nic_a=([e1000e]=0000:00:04.0 [virtio]=0000:00:06.0 [vmxnet3]=0000:00:08.0 [igb]=0000:01:00.0)
declare -A nic_b=([e1000e]=0000:00:05.0 [virtio]=0000:00:07.0 [vmxnet3]=0000:00:09.0 [igb]=0000:02:00.0)
declare -A network=([e1000e]=1 [virtio]=2 [vmxnet3]=3 [igb]=4)
# Two functions in one IOMMU group, and a NIC that DPDK has no driver for.
grouped=0000:00:0c.0 group_mate=0000:00:0c.1 driverless=0000:00:0d.0

has_igb() {
    qemu-system-x86_64 -device help | grep '"igb"' >/dev/null
}

models() {
    echo e1000e virtio vmxnet3
    ! has_igb || echo igb
}

in_ns() {
    ip netns exec "$@"
}

nic_options() {
    local model side address device
    for model in $(models); do
        for side in a b; do
            [[ $side == a ]] && address=${nic_a[$model]} || address=${nic_b[$model]}
            device=$model,addr=${address##*:}
            case $model in
            virtio) device=virtio-net-pci,addr=${address##*:},disable-legacy=on,iommu_platform=on,mq=off ;;
            igb)
                echo -device "pcie-root-port,id=slot-$side,chassis=${address:6:1},addr=1${address:6:1}.0"
                device=igb,bus=slot-$side
                ;;
            esac
            # With a limit on its tap, a virtio NIC drains only as fast as what lies behind that.
            [[ $model == virtio ]] && limit=,sndbuf=16384 || limit=
            echo -netdev "tap,id=$model-$side,ifname=$model-$side,script=no,downscript=no$limit"
            echo -device "$device,id=nic-$model-$side,netdev=$model-$side,romfile="
        done
    done
    echo -device e1000,addr=0c.0,multifunction=on,romfile= -device e1000,addr=0c.1,romfile=
    echo -device rtl8139,addr=0d.0,romfile=
}

# boot on|off: the state of the IOMMU. The disk is as it was made.
boot() {
    local namespace nics
    for namespace in "$lab" "$left" "$right"; do
        ip netns add "$namespace"
        in_ns "$namespace" sh -c 'echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6' 2>/dev/null || true
        ip -n "$namespace" link set lo up
    done
    read -rd '' -a nics < <(nic_options) || true
    ip netns exec "$lab" timeout 7200 qemu-system-x86_64 -accel tcg,thread=multi -M q35,kernel-irqchip=split \
        -cpu max -smp 2 -m 2G -nodefaults -display none -device intel-iommu,intremap=on,caching-mode=on \
        -kernel "$cache/kernel" -initrd "$cache/initrd" \
        -append "root=/dev/vda rw console=ttyS0 quiet intel_iommu=$1 apparmor=0 mitigations=off tsc=reliable" \
        -drive "file=$cache/disk,format=raw,if=none,id=disk,snapshot=on" -device virtio-blk-pci,drive=disk,addr=02.0 \
        -netdev tap,id=control,ifname=control,script=no,downscript=no \
        -device virtio-net-pci,netdev=control,addr=03.0,romfile= "${nics[@]}" \
        -serial "file:$work/console" -monitor "unix:$work/monitor,server,nowait" &>"$work/qemu.log" &
    qemu=$!
    eventually "QEMU to start" monitor info status
    ip -n "$lab" address add 192.0.2.1/24 dev control
    ip -n "$lab" link set control up
    plug_hosts
    eventually "the guest to boot" guest true
    guest 'cat >/root/ratewire.deb' <"$package"
}

plug_hosts() {
    local model
    for model in $(models); do
        plug "$model-a" "$left" "$model" 1
        plug "$model-b" "$right" "$model" 2
    done
}

# plug TAP NAMESPACE MODEL HOST
plug() {
    ip -n "$lab" link set "$1" netns "$2" name "$3"
    give_address "$2" "$3" "$4"
}

# give_address NAMESPACE MODEL HOST [INTERFACE]: IP keeps to 1,500 B, and raw frames may be longer.
give_address() {
    local interface=${4:-$2} net=10.0.${network[$2]}
    ip -n "$1" link set "$interface" mtu 9300 up
    ip -n "$1" address add "$net.$3/24" dev "$interface"
    ip -n "$1" route replace "$net.0/24" dev "$interface" mtu 1500
}

power_off() {
    [[ $qemu ]] || return 0
    kill "$qemu" 2>/dev/null || true
    wait "$qemu" || true
    qemu=
    ssh -S "$work/ssh" -O exit guest &>/dev/null || true
    local namespace
    for namespace in "$lab" "$left" "$right"; do
        ip netns pids "$namespace" | xargs -r kill 2>/dev/null || true
        ip netns delete "$namespace"
    done
    rm -f "$work/monitor" "$work/ssh"
}

monitor() {
    echo "$*" | socat - "unix-connect:$work/monitor" >/dev/null
}

# guest SCRIPT: runs it there as root.
guest() {
    in_ns "$lab" timeout 240 ssh -F /dev/null -i "$cache/identity" -o LogLevel=ERROR -o ConnectTimeout=20 \
        -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o BatchMode=yes \
        -o ControlMaster=auto -o "ControlPath=$work/ssh" -o ControlPersist=7200 root@192.0.2.2 "set -e; $*"
}

# bind_to DRIVER ADDRESS...: through sysfs, since dpdk-devbind.py is slow under emulation. `-` is the kernel's choice.
bind_to() {
    local driver=${1#-}
    guest "${driver:+modprobe $driver;}"' for address in '"${*:2}"'; do
        device=/sys/bus/pci/devices/$address
        [ ! -e $device/driver ] || echo $address >$device/driver/unbind
        echo '"$driver"' >$device/driver_override
        echo $address >/sys/bus/pci/drivers_probe
    done'
}

iommu_group() {
    guest "basename \$(readlink /sys/bus/pci/devices/$1/iommu_group)"
}

reserve_hugepages() {
    guest "sysctl -q vm.nr_hugepages=$1"
}
