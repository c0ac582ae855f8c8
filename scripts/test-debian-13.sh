#!/usr/bin/env bash
# Builds the whole workspace on Debian 13, with its DPDK 24.11, and runs the tests of devices there. It needs root.
# The system lies in target/debian-13, and borrows this machine's Rust toolchain.
# Arguments name parts of scripts/pci/run.sh, which then also run on a Debian 13 guest with the package built here.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/check.sh
. scripts/check.sh

((EUID == 0)) || fail "debootstrap needs root"
root=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}/debian-13")
work=$(mktemp --directory)
trap 'rm -rf --one-file-system "$work"' EXIT

retry quietly scripts/install-packages.sh scripts/packages/docker.txt
if [[ ! -e $root/complete ]]; then
    say "making Debian 13"
    retry quietly bootstrap "$root" trixie
    touch "$root/complete"
fi
retry quietly cargo fetch --locked

# Copies, not mounts, so that `rm -r target` can never reach this machine's own files.
sysroot=$(rustc --print sysroot)
mkdir -p "$root"/opt/{rust,cargo} "$root/src"
cp -au "$sysroot"/{bin,lib} "$root/opt/rust"
quietly cargo vendor --locked --respect-source-config "$root/opt/vendor"
printf '%s\n' '[source.crates-io]' 'replace-with = "vendor"' '[source.vendor]' 'directory = "/opt/vendor"' \
    >"$root/opt/cargo/config.toml"
find "$root/src" -mindepth 1 -delete
git ls-files -z | tar --create --null --files-from - | tar --extract --directory "$root/src"

on_debian_13() {
    inside "$root" env -i -C /src HOME=/root PATH=/opt/rust/bin:/usr/sbin:/usr/bin CARGO_HOME=/opt/cargo \
        CARGO_TARGET_DIR=/target "$@"
}

say "installing its packages"
grep -vx -e chromium -e shellcheck -e tshark scripts/packages/test.txt >"$root/opt/test.txt"
retry quietly on_debian_13 scripts/install-packages.sh scripts/packages/build.txt /opt/test.txt
say "building against DPDK $(on_debian_13 pkg-config --modversion libdpdk)"
on_debian_13 cargo build --locked --workspace --all-targets
on_debian_13 cargo test --locked --workspace --lib --test cli
# The live tests of the page and of captures need a browser and tshark, and no device.
live=(cargo test --locked --workspace --test live -- --skip operate::page --skip operate::capture)
on_debian_13 "${live[@]}" || { echo "warning: a live test failed; all must pass on this second run" && on_debian_13 "${live[@]}"; }
if (($#)); then
    package=$(on_debian_13 packaging/build-deb.sh /target/debug/ratewire /target)
    SUITE=trixie PACKAGE=$root$package scripts/pci/run.sh "$@"
fi
