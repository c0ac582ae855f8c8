# shellcheck shell=bash disable=SC2154
# The image, and the Debian package that it is made from.

image=$name-ratewire
build_arguments=(
    --build-arg "BUILD_IMAGE=$BUILD_IMAGE" --build-arg "RUNTIME_IMAGE=$RUNTIME_IMAGE"
    --build-arg PROFILE=quick
)

build_image() {
    local options
    read -ra options <<<"${BUILD_OPTIONS:-}"
    say "building the image"
    retry quietly docker build --force-rm --file docker/Dockerfile --tag "$image" "${options[@]}" \
        "${build_arguments[@]}" .
    say "it adds $((($(size_of "$image") - $(size_of "$RUNTIME_IMAGE")) / 1000000)) MB to its base"
}

size_of() {
    docker image inspect --format '{{.Size}}' "$1"
}

run_confined() {
    timeout 180 docker run --rm --network none --cap-drop ALL --security-opt no-new-privileges \
        --read-only --tmpfs /tmp "$@"
}

demo_runs_unprivileged() {
    run_confined "$image" demo --duration 3s
}

package_is_complete() {
    local files file
    files=$(run_confined --entrypoint dpkg-query "$image" --listfiles ratewire)
    for file in system/ratewire.service man1/ratewire.1.gz man1/ratewire-connect.1.gz \
        bash-completion/completions/ratewire _ratewire ratewire.fish; do
        grep -q "/$file$" <<<"$files" || fail "the package lacks $file"
    done
    for file in mlx5 bnxt igc; do
        run_confined --entrypoint sh "$image" -c "ls /usr/lib/*/dpdk/pmds-*/librte_net_$file.so.*" >/dev/null
    done
}
