# shellcheck shell=bash disable=SC2154
# Stand-ins for the debian, rust and prometheus images, from this machine's mirror and toolchain.

make_stand_ins() {
    say "making stand-in base images"
    gather_rust &
    local gathering=$!
    retry quietly bootstrap "$work/debian" "${SUITE:-$(this_release)}"
    tar -C "$work/debian" -c . | import_as "$RUNTIME_IMAGE"
    in_background build_prometheus
    wait $gathering
    tar -c -C "$work/debian" . -C "$work/rust" ./opt/rust | import_as "$BUILD_IMAGE" \
        --change 'ENV CARGO_HOME=/opt/rust/home CARGO_NET_OFFLINE=true' \
        --change 'ENV PATH=/opt/rust/bin:/usr/sbin:/usr/bin:/sbin:/bin'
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
