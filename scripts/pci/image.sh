# shellcheck shell=bash disable=SC2154
# QEMU, and the guest's disk: Debian with systemd and a stock kernel, and what our package depends on.

suite=${SUITE:-$(this_release)}
cache=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}/pci/$suite")

# igb needs QEMU 8, which Debian 12 has only in its backports. They are not added to this machine's sources.
install_qemu() {
    command -v qemu-system-x86_64 >/dev/null && return
    local release options
    release=$(this_release)
    options=(-o "Dir::Etc::sourcelist=$work/sources.list" -o Dir::Etc::sourceparts=- -o "Dir::State::lists=$work/lists")
    mkdir -p "$work/lists/partial"
    printf "deb $(debian_mirror) %s main\n" "$release" "$release-backports" >"$work/sources.list"
    say "installing QEMU"
    quietly apt-get "${options[@]}" update && DEBIAN_FRONTEND=noninteractive quietly apt-get "${options[@]}" install \
        --yes --no-install-recommends --target-release "$release-backports" qemu-system-x86 && return
    echo qemu-system-x86 >"$work/qemu.txt"
    retry quietly scripts/install-packages.sh "$work/qemu.txt"
}

# The disk is kept for the next run, until what it is made from changes.
make_disk() {
    local depends key
    depends=$(dpkg-deb --field "$package" Depends)
    key=$(cat scripts/pci/image.sh scripts/packages/guest.txt - <<<"$depends" | sha256sum)
    [[ -e $cache/key && $(<"$cache/key") == "$key" ]] && return
    say "making the guest's disk"
    local root=$work/root
    rm -rf "$cache"
    mkdir -p "$cache"
    retry quietly bootstrap "$root" "$suite"
    set_up_system "$root"
    retry quietly inside "$root" apt-get update
    retry quietly inside "$root" apt-get satisfy --yes --no-install-recommends "$depends" \
        "$(paste -sd, scripts/packages/guest.txt)"
    # One check takes this driver away, and installs it again as `doctor` says.
    retry quietly inside "$root" sh -c 'cd /root && apt-get download "librte-net-vmxnet3-*"'
    rm -rf "$root"/var/lib/apt/lists/* "$root/usr/sbin/policy-rc.d"
    quietly inside "$root" systemctl enable lab-network.service
    quietly inside "$root" systemctl disable docker.service docker.socket containerd.service
    echo '{"bridge": "none", "iptables": false, "ip6tables": false}' | install -D /dev/stdin "$root/etc/docker/daemon.json"
    cp "$root"/boot/vmlinuz-* "$cache/kernel"
    cp "$root"/boot/initrd.img-* "$cache/initrd"
    quietly mkfs.ext4 -d "$root" "$cache/disk" 2G
    rm -rf --one-file-system "$root"
    echo "$key" >"$cache/key"
}

set_up_system() {
    local root=$1
    mkdir -p "$root"/etc/{initramfs-tools/conf.d,systemd/system} "$root/root/.ssh"
    echo MODULES=list >"$root/etc/initramfs-tools/conf.d/lab"
    printf '%s\n' virtio_pci virtio_blk ext4 crc32c >"$root/etc/initramfs-tools/modules"
    echo force-confold >>"$root/etc/dpkg/dpkg.cfg.d/stand-in"
    printf 'path-exclude=%s/*\n' /usr/share/locale /{usr/,}lib/modules/\*/kernel/{sound,drivers/{gpu,media,net/wireless}} \
        >>"$root/etc/dpkg/dpkg.cfg.d/stand-in"
    ssh-keygen -q -t ed25519 -N '' -f "$cache/identity"
    cp "$cache/identity.pub" "$root/root/.ssh/authorized_keys"
    cat >"$root/etc/systemd/system/lab-network.service" <<'EOF'
[Unit]
Requires=sys-subsystem-net-devices-enp0s3.device
After=sys-subsystem-net-devices-enp0s3.device
[Service]
Type=oneshot
ExecStart=ip address add 192.0.2.2/24 dev enp0s3
ExecStart=ip link set enp0s3 up
[Install]
WantedBy=multi-user.target
EOF
}
