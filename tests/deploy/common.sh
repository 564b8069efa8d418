#!/bin/bash
# What the scripts here share. Each works in a directory, a network and a process tree of its own,
# so that nothing outlives it or meets anything else on this machine. They report as cmocka does.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
PATH=$PATH:/usr/sbin:/sbin
declare -rx BUILD=${BUILD:-build}
readonly PATIENCE_S=120

# Runs the calling script again in its namespaces, with WORK set. Anyone but root gets a user
# namespace too.
isolate() {
    if [[ $$ == 1 && -n ${WORK-} ]]; then
        ip link set lo up
        return
    fi
    local flags=(--net --mount --pid --fork --kill-child --mount-proc)
    ((EUID == 0)) || flags+=(--map-root-user)
    WORK=$(mktemp -d -t catena-deploy-XXXXXX)
    WORK=$WORK unshare "${flags[@]}" "tests/deploy/${0##*/}" &
    INNER=$!
    trap 'kill -KILL "$INNER" 2>/dev/null || :; wait; rm -rf "$WORK"' EXIT
    trap 'exit 1' INT TERM HUP
    wait "$INNER"
    trap 'rm -rf "$WORK"' EXIT
    exit
}

# The first failure ends the script, since each case builds on those before it.
run_cases() {
    local name
    set -E
    trap 'echo "${BASH_SOURCE[0]}:$LINENO: failed: $BASH_COMMAND" >&2' ERR
    for name; do
        echo "[ RUN      ] $name"
        "$name"
        echo "[       OK ] $name (at $SECONDS s)"
    done
}

fail() {
    echo "$*" >&2
    exit 1
}

# says TEXT COMMAND...: the command succeeds, and prints the text.
says() {
    local output
    output=$("${@:2}" 2>&1) || fail "${*:2} failed: $output"
    [[ $output == *"$1"* ]] || fail "${*:2} did not say '$1': $output"
}

# refuses TEXT COMMAND...: the command fails, and prints the text.
refuses() {
    local output
    ! output=$("${@:2}" 2>&1) || fail "${*:2} succeeded: $output"
    [[ $output == *"$1"* ]] || fail "${*:2} did not say '$1': $output"
}

await() {
    local deadline_s=$((SECONDS + PATIENCE_S))
    until "$@"; do
        ((SECONDS < deadline_s)) || fail "never held: $*"
        sleep 0.1
    done
}
