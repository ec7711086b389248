# Sourced by the other scripts, from the top of the repository.

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

# make_venv FOLDER PYTHON [OPTION...] keeps a venv that works, and otherwise makes it anew.
make_venv() {
    local folder=$1 python=$2
    shift 2
    "$folder/bin/python" -m pip --version >/dev/null 2>&1 && return
    echo "Making the virtual environment $folder" >&2
    if "$python" -c 'import ensurepip' 2>/dev/null; then
        "$python" -m venv --clear "$@" "$folder"
    elif "$python" -m pip --version >/dev/null 2>&1; then
        # Debian packs ensurepip separately, and installing it takes root.
        "$python" -m venv --clear --without-pip "$@" "$folder"
        "$python" -m pip --python "$folder/bin/python" install --quiet --ignore-installed pip
    else
        echo "$python has neither ensurepip nor pip. On Debian: apt install python3-venv" >&2
        exit 2
    fi
}

# Makes .venv from $PYTHON, or else from the first Python on the path that is recent enough.
make_default_venv() {
    local python
    for python in ${PYTHON:-python3 python python3.14 python3.13 python3.12 python3.11}; do
        if is_recent "$python"; then
            make_venv .venv "$python"
            return
        fi
    done
    echo "sparsestab needs Python 3.11 or newer. Install it, or name it in PYTHON." >&2
    exit 2
}

# pip_install FOLDER ARGUMENT...
pip_install() {
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check "${@:2}" >&2
}
