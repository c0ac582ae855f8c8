#!/usr/bin/env bash
# Builds the real Dockerfile on stand-in base images, and tests the image, the lab and the manifests.
# Needs root and a running Docker. It pulls no image, borrows 512 MB of hugepages, and leaves nothing behind.
#   SUITE          the Debian release of the stand-ins; by default this machine's
#   BUILD_OPTIONS  more options for `docker build`
set -euo pipefail
cd "$(dirname "$0")/../.."

# shellcheck source=scripts/check.sh
. scripts/check.sh
# shellcheck source=docker/check/common.sh
. docker/check/common.sh
# shellcheck source=docker/check/stand-ins.sh
. docker/check/stand-ins.sh
# shellcheck source=docker/check/image.sh
. docker/check/image.sh
# shellcheck source=docker/check/privileges.sh
. docker/check/privileges.sh
# shellcheck source=docker/check/lab.sh
. docker/check/lab.sh
# shellcheck source=docker/check/manifests.sh
. docker/check/manifests.sh

begin
in_background install_validator
make_stand_ins
build_image
finish_background

check "the Kubernetes manifest fits the schema" manifest_fits_schema
check "its switch file and the lab's pass admission" switch_files_are_admitted
check "promtool accepts the rules, and each alert fires when it should" rules_pass_promtool
check "the demo runs without any privilege" demo_runs_unprivileged
check "the package has its unit, man pages, completions and drivers" package_is_complete

check "the manifest's settings forward without hugepages" manifest_forwards_without_hugepages
lend_hugepages 256
check "and with them, under Docker's default seccomp profile" manifest_forwards true
check "a container without capabilities forwards, and says why it has no hugepages" auto_says_why_it_has_none
check "doctor and run name the same problems, and their mends work" doctor_and_run_agree

check "the lab starts with hugepages, and its switches become healthy" lab_starts
check "iperf3 and the guaranteed flow cross three switches" traffic_crosses
check "promtool accepts the metrics" metrics_pass_promtool
check "Prometheus answers every query of the dashboard" dashboard_is_answered
check "Prometheus evaluates every rule, on series that exist" rules_are_answered
check "stopping the middle switch raises an alert" stop_raises_alert
check "traffic resumes when it returns, without hugepages" traffic_resumes
echo "docker: $passed passed, 0 failed"
