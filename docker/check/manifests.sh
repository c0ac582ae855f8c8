# shellcheck shell=bash disable=SC2154
# The files that are checked without running them.

# This package ships Kubernetes's schemas, so it needs no cluster.
install_validator() {
    /usr/bin/python3 -m venv "$work/validator"
    retry quietly "$work/validator/bin/pip" install --no-compile kubernetes-validate==1.37.0
}

manifest_fits_schema() {
    local validate=("$work/validator/bin/kubernetes-validate" --strict)
    "${validate[@]}" "$manifest"
    sed s/livenessProbe/livenessProb/ "$manifest" >"$work/misspelt.yaml"
    ! "${validate[@]}" "$work/misspelt.yaml" &>/dev/null || fail "a misspelt key passes too"
}

manifest_switch_file() {
    sed -n '/ratewire.yaml: |/,/^---/s/^    //p' "$manifest"
}

switch_files_are_admitted() {
    manifest_switch_file | quietly run_confined --interactive "$image" check /dev/stdin
    local file
    for file in docker/lab/*.yaml; do
        quietly run_confined --interactive "$image" check /dev/stdin <"$file"
    done
}

promtool() {
    run_confined --interactive --volume "$PWD/docker/prometheus:/rules:ro" --workdir /rules \
        --entrypoint promtool "$PROMETHEUS_IMAGE" "$@"
}

rules_pass_promtool() {
    quietly promtool check config prometheus.yml </dev/null
    quietly promtool test rules rules-test.yml </dev/null
}
