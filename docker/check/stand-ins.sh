# shellcheck shell=bash disable=SC2154
# Stand-ins for the debian, rust and prometheus images, from this machine's mirror and toolchain.

make_stand_ins() {
    local codename mirror
    codename=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
    mirror=$(apt-get indextargets --no-release-info "Release: $codename" "Component: main" |
        sed -n 's/^Repo-URI: //p' | sed -n 1p)
    [[ $mirror ]] || fail "apt has no mirror for Debian $codename"

    say "making stand-in base images"
    gather_rust &
    local gathering=$!
    retry quietly bootstrap "${SUITE:-$codename}" "$mirror"
    tar -C "$work/debian" -c . | import_as "$RUNTIME_IMAGE"
    in_background build_prometheus
    wait $gathering
    tar -c -C "$work/debian" . -C "$work/rust" ./opt/rust | import_as "$BUILD_IMAGE" \
        --change 'ENV CARGO_HOME=/opt/rust/home CARGO_NET_OFFLINE=true' \
        --change 'ENV PATH=/opt/rust/bin:/usr/sbin:/usr/bin:/sbin:/bin'
}

bootstrap() {
    local root=$work/debian
    rm -rf --one-file-system "$root"
    # In a mount namespace of its own, so that a failure leaves nothing mounted.
    timeout 900 unshare --mount debootstrap --variant=minbase "$1" "$root" "$2" || return
    rm -rf "$root"/var/cache/apt/archives/*.deb "$root"/usr/share/{doc,locale}/*
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/stand-in"
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
    {
        apt-config dump Acquire::Check-Date Acquire::Check-Valid-Until Acquire::http::Proxy
        echo 'Acquire::Retries "5"; Acquire::Languages "none"; APT::Update::Error-Mode "any";'
        echo 'Dir::Cache::pkgcache ""; Dir::Cache::srcpkgcache "";'
        echo 'DPkg::Post-Invoke { "rm -f /var/cache/apt/archives/*.deb"; };'
    } >"$root/etc/apt/apt.conf.d/stand-in"
}

# The crates come with the toolchain, so that cargo needs no network in the container.
gather_rust() {
    local root=$work/rust/opt/rust sysroot
    sysroot=$(rustc --print sysroot)
    mkdir -p "$root"/{bin,lib}
    cp -a "$sysroot"/bin/{cargo,rustc} "$root/bin"
    cp -a "$sysroot"/lib/{libLLVM*,librustc_driver*,rustlib} "$root/lib"
    CARGO_HOME=$root/home retry quietly cargo fetch --locked --target "$(rustc --print host-tuple)"
}

import_as() {
    docker import --change "LABEL $name=1" "${@:2}" - "$1" >/dev/null
}

build_prometheus() {
    retry quietly docker build --force-rm --tag "$PROMETHEUS_IMAGE" --build-arg RUNTIME_IMAGE \
        --file docker/check/prometheus.Dockerfile docker/check
}
