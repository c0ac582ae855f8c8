#!/bin/bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Fuzzes each target for SECONDS (300 by default), JOBS at a time. Corpora, logs and findings stay in target/fuzz.
set -euo pipefail
cd "$(dirname "$0")/.."

export seconds=${1:-300}
export work=${CARGO_TARGET_DIR:-$PWD/target}/fuzz
host=$(rustc --print host-tuple)
export fuzzer=$work/$host/fuzz/examples/fuzz

# With --target, the flags do not reach build scripts, which have no libFuzzer to link.
RUSTFLAGS="--cfg fuzzing -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table
    -Cllvm-args=-sanitizer-coverage-trace-compares"
RUSTFLAGS=${RUSTFLAGS//$'\n'/} cargo build --locked --profile fuzz --target "$host" --target-dir "$work" \
    --package ratewire-fuzz --example fuzz --features libfuzzer,libfuzzer-sys/link_libfuzzer

fuzz_one() {
    local folder=$work/targets/$1 verdict=clean TIMEFORMAT='%0U s of user time'
    mkdir -p "$folder/corpus"
    { time FUZZ_TARGET=$1 FUZZ_CORPUS=$folder/corpus "$fuzzer" "$folder/corpus" -max_total_time="$seconds" \
        -max_len=4096 -timeout=60 -print_final_stats=1 -artifact_prefix="$folder/"; } >"$folder/log" 2>&1 ||
        verdict="FAILED, see $folder/log"
    echo "$1: $(sed -n 's/^stat::number_of_executed_units: *//p' "$folder/log") runs, $(tail -n 1 "$folder/log"), $verdict"
    [ "$verdict" = clean ]
}
export -f fuzz_one

# shellcheck disable=SC2016 # The inner shell expands it.
if [ $# -gt 1 ]; then printf '%s\n' "${@:2}"; else FUZZ_TARGET='' "$fuzzer"; fi |
    xargs -P "${JOBS:-$(nproc)}" -n 1 bash -c 'fuzz_one "$1"' _
