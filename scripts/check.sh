# shellcheck shell=bash disable=SC2154
# What the checks of containers and guests share. The caller sets `work` to a folder of its own.

passed=0
background=()

fail() {
    echo "error: $*" >&2
    exit 1
}

say() {
    printf '[%3d s] %s\n' "$SECONDS" "$*"
}

# check WHAT COMMAND...
check() {
    say "$1"
    "${@:2}"
    ((++passed))
}

# Shows a command's output only if it fails.
quietly() {
    local log
    log=$(mktemp --tmpdir="$work")
    "$@" &>"$log" || { tail -n 40 "$log" >&2 && return 1; }
}

# For commands that download.
retry() {
    local pause
    for pause in 5 20; do
        "$@" && return
        say "trying again in $pause s: $*"
        sleep $pause
    done
    "$@"
}

in_background() {
    "$@" &
    background+=($!)
}

finish_background() {
    local job
    for job in "${background[@]}"; do
        wait "$job"
    done
    background=()
}

# eventually WHAT COMMAND...
eventually() {
    local what=$1 deadline=$((SECONDS + 180))
    shift
    until "$@" &>"$work/last-attempt"; do
        ((SECONDS < deadline)) || fail "gave up waiting for $what: $(tail -n 20 "$work/last-attempt")"
        sleep 0.5
    done
}

this_release() {
    sed -n 's/^VERSION_CODENAME=//p' /etc/os-release
}

debian_mirror() {
    local mirror
    mirror=$(apt-get indextargets --no-release-info "Release: $(this_release)" "Component: main" |
        sed -n 's/^Repo-URI: //p' | sed -n 1p)
    [[ $mirror ]] || fail "apt has no mirror for Debian $(this_release)"
    echo "$mirror"
}

# bootstrap ROOT SUITE: the smallest Debian, from this machine's mirror.
bootstrap() {
    local root=$1 mirror
    mirror=$(debian_mirror) || return
    rm -rf --one-file-system "$root"
    # In a mount namespace of its own, so that a failure leaves nothing mounted.
    timeout 900 unshare --mount debootstrap --variant=minbase "$2" "$root" "$mirror" || return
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

# inside ROOT COMMAND...: its mounts end with it. `ip netns` needs the root to be one of them.
inside() {
    # shellcheck disable=SC2016
    unshare --mount bash -ec 'mount --bind "$0" "$0"; mount -t proc proc "$0/proc"
        mount --rbind /dev "$0/dev"; mount --rbind /sys "$0/sys"
        exec chroot "$0" env DEBIAN_FRONTEND=noninteractive LC_ALL=C "$@"' "$@"
}

manifest=docker/kubernetes/ratewire.yaml

# The manifest's security context and writable volume, as options of `docker run`.
manifest_options() {
    local capabilities user
    capabilities=$(sed -n 's/^ *capabilities: {drop: \[ALL\], add: \[\(.*\)\]}$/\1/p' $manifest)
    user=$(sed -n 's/^ *runAsUser: //p' $manifest)
    [[ $capabilities && $user ]] || fail "the manifest's security context has a new form"
    echo "--user $user --cap-drop ALL --cap-add ${capabilities//, / --cap-add }" \
        "--security-opt no-new-privileges --read-only --tmpfs /run/ratewire"
}
