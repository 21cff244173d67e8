# Sourced by tools/demo, tools/test and .ci/run.
# Set PYTHON or CC to choose an interpreter or a compiler.

root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv

fail() {
    echo "$0: $*" >&2
    exit 1
}

find_python() {
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    fail "Python 3.11 or later was not found. Install it, or name it in PYTHON."
}

create_environment() {
    python=$(find_python) || exit 1
    "$python" -c 'import ensurepip, venv' 2>/dev/null ||
        fail "$python cannot create environments. On Debian or Ubuntu, install python3-venv."
    "$python" -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        fail "the C headers of $python are missing. On Debian or Ubuntu, install python3-dev."
    echo "Creating $venv" >&2
    "$python" -m venv --clear "$venv"
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
}

# Usage: install_dsarc [EXTRAS]
# The install is editable, so `import dsarc` finds the checkout's Python and the environment's
# extension from any folder. Build tools that stay in place let a rebuild compile only what changed.
install_dsarc() {
    compiler=${CC:-cc}
    command -v "${compiler%% *}" >/dev/null ||
        fail "no C compiler was found. Install gcc or clang, or name one in CC."
    "$venv/bin/python" -c 'import pip' 2>/dev/null || create_environment
    PATH=$venv/bin:$PATH
    echo "Building and installing dsarc (a few minutes the first time)" >&2
    pip_install 'scikit-build-core>=0.10' 'cmake>=3.26' ninja
    pip_install --no-build-isolation --config-settings=build-dir=build/editable \
        --editable "$root${1:+[$1]}"
}
