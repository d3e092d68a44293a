#!/usr/bin/env bash
# Runs rbmc from this checkout, in a virtual environment that it sets up on first use.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
venv=$root/.venv

usage() {
    cat >&2 <<TEXT
usage: ./build.sh run FILE [OPTIONS]          estimate the expectation in a problem file
       ./build.sh test [PYTEST OPTIONS]       run the tests
       ./build.sh quick                       run the tests that take about a minute
       ./build.sh bitstream --board NAME      build a bitstream
       ./build.sh setup                       only create .venv, where .venv/bin/rbmc does the rest
TEXT
    exit "$1"
}

setup() {
    local wanted
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    [[ -f $venv/installed && $(<"$venv/installed") == "$wanted" ]] && return
    local python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "rbmc needs Python 3.11 or later; set PYTHON to one" >&2
        exit 4
    fi
    echo "setting up $venv" >&2
    "$python" -m venv "$venv"
    "$venv/bin/pip" install --quiet --constraint "$root/constraints.txt" --editable "$root[dev]" >&2
    echo "$wanted" >"$venv/installed"
}

quick=(
    tests/model tests/host/mlmc/test_{moments,scheduler}.py
    tests/host/graph tests/host/backends/test_{curves,operations,variates,tailored_twin}.py
    tests/host/problem/test_{expressions,problem_file,equations,contracts,csv_files}.py
    tests/host/{backends/test_twin,schemes/test_time_scales}.py
)

command=${1:-}
shift || true
case $command in
    run) setup; exec "$venv/bin/rbmc" run "$@" ;;
    bitstream) setup; exec "$venv/bin/rbmc" build "$@" ;;
    test) setup; cd "$root"; exec "$venv/bin/pytest" --numprocesses=auto --dist=worksteal "$@" ;;
    quick) exec "$root/build.sh" test -m "not slow" "${quick[@]}" "$@" ;;
    setup) setup ;;
    -h | --help) usage 0 ;;
    *) usage 2 ;;
esac
