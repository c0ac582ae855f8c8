#!/usr/bin/env bash
# build-deb.sh BINARY DIRECTORY: packs a built ratewire for the Debian release that built it,
# and prints the package's path.
set -euo pipefail
umask 022

binary=$(realpath "$1")
output=$(realpath --canonicalize-missing "$2")
cd "$(dirname "$0")/.."
work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT
root=$work/debian/ratewire

# DPDK loads its drivers at run time, so the linker does not know of them.
driver_packages() {
    local directory
    directory=$(pkg-config --variable libdir libdpdk)
    sed "s|.*|$directory/dpdk/pmds-*/librte_&.so.*|" packaging/drivers.txt |
        xargs dpkg-query --search | cut -d: -f1 | sort -u | paste -sd, | sed 's/,/, /g'
}

# dpkg-shlibdeps wants to run in a source package.
library_packages() (
    cd "$work"
    echo 'Source: ratewire' >debian/control
    dpkg-shlibdeps --warnings=0 -O "$root/usr/bin/ratewire" | sed 's/^shlibs:Depends=//'
)

completions() {
    "$binary" completions "$1" | install -D --mode 644 /dev/stdin "$root/usr/share/$2"
}

install -D --strip "$binary" "$root/usr/bin/ratewire"
install -D --mode 644 packaging/ratewire.service "$root/lib/systemd/system/ratewire.service"
install -D --target-directory "$root/DEBIAN" packaging/{postinst,prerm,postrm}
mkdir -p "$root/etc/ratewire" "$root/usr/share/doc/ratewire" "$output"
cp -r README.md docs config/examples "$root/usr/share/doc/ratewire"
"$binary" manual "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*
completions bash bash-completion/completions/ratewire
completions zsh zsh/vendor-completions/_ratewire
completions fish fish/vendor_completions.d/ratewire.fish

version=$("$binary" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
libraries=$(library_packages)
drivers=$(driver_packages)
cat >"$root/DEBIAN/control" <<EOF
Package: ratewire
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-Ratewire} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du --summarize --apparent-size --block-size 1K "$root" | cut -f1)
Depends: $libraries, $drivers, ibverbs-providers, passwd
Suggests: dpdk, ethtool, firmware-intel-misc | firmware-misc-nonfree, librte-meta-allpmds
Section: net
Priority: optional
Description: DPDK switch that promises each connection a rate and a delay bound
 Ratewire switches Ethernet flows and ATM cells. It refuses what it cannot
 promise, and shows that each promise is kept.
EOF

package=$output/ratewire_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
