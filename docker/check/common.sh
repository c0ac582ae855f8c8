# shellcheck shell=bash disable=SC2154
# Names and cleaning up. Every image, container and network bears this run's name.

name=ratewire-check-$$

export BUILD_IMAGE=$name-rust RUNTIME_IMAGE=$name-debian PROMETHEUS_IMAGE=$name-prometheus
export LAB_CLOSED=true LAB_ROUNDS=300 COMPOSE_HTTP_TIMEOUT=300

begin() {
    ((EUID == 0)) || fail "debootstrap needs root"
    docker info >/dev/null || fail "Docker is not running"
    local lists=(scripts/packages/docker.txt)
    work=$(mktemp --directory)
    trap clean_up EXIT
    trap 'exit 130' INT TERM
    if docker compose version &>/dev/null; then
        compose_command=(docker compose)
    else
        compose_command=(docker-compose)
        command -v docker-compose >/dev/null || lists+=("$work/compose.txt")
        echo docker-compose >"$work/compose.txt"
    fi
    retry scripts/install-packages.sh "${lists[@]}"
}

clean_up() {
    local status=$?
    set +e
    wait
    if [[ -e $work/lab-started ]]; then
        ((status == 0)) || compose logs --no-color --tail 30 >&2
        compose down --timeout 5 --volumes &>/dev/null
    fi
    # The stand-ins' label passes to all that is built on them.
    docker container ls --all --quiet --filter "label=$name" | xargs -r docker rm --force >/dev/null
    docker image prune --all --force --filter "label=$name" >/dev/null
    return_hugepages
    rm -rf --one-file-system "$work"
    exit "$status"
}

compose() {
    "${compose_command[@]}" --file docker/compose.yaml --project-name "$name" "$@"
}
