# Set-up that scripts/demo, scripts/test and .ci/run share. Source it from the project's root.
# Whatever is missing goes under .venv, so deleting that folder undoes everything.

unset PYTHONPATH PYTHONHOME # the installed wheel is what runs
unset PYTHONDONTWRITEBYTECODE # or every subprocess would compile SciPy and pandas anew
export VIRTUAL_ENV=$PWD/.venv
export PYO3_PYTHON=$VIRTUAL_ENV/bin/python
export PATH=$VIRTUAL_ENV/bin:$PATH:$HOME/.cargo/bin

fail() {
    echo "Error: $*" >&2
    exit 1
}

# Whether version $1 is at least version $2, going by major and minor.
at_least() {
    python -c 'import re, sys
found, needed = ([int(n) for n in re.findall(r"\d+", text)[:2]] for text in sys.argv[1:])
sys.exit(found < needed)' "$1" "$2"
}

install() { uv pip install --quiet "$@"; }

need_python() {
    if [ ! -x .venv/bin/uv ]; then
        local python=${PYTHON:-python3}
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
            fail "tiltcast needs Python 3.10 or later. Set PYTHON to one."
        "$python" -m venv .venv || fail "Python's venv module is needed. On Debian or Ubuntu, install python3-venv."
        hash -r
        python -m pip install --quiet --disable-pip-version-check uv
    fi
    install --group build
}

# Uses the Rust on PATH if it is new enough, and otherwise has rustup fetch one, as maturin itself does.
need_rust() {
    local oldest settings=$VIRTUAL_ENV/rust.sh
    oldest=$(sed -n 's/^rust-version = //p' Cargo.toml)
    if [ ! -f "$settings" ] && ! at_least "$(rustc --version 2>/dev/null)" "$oldest"; then
        echo "Installing Rust into .venv"
        install puccinialin
        python - "$settings" <<'PYTHON'
import os, pathlib, shlex, sys
from puccinialin import setup_rust

settings = pathlib.Path(sys.argv[1])
found = setup_rust(settings.with_suffix(""))
lines = [f"export {name}={shlex.quote(found[name])}" for name in ("RUSTUP_HOME", "CARGO_HOME")]
settings.write_text("\n".join([*lines, 'export PATH="$CARGO_HOME/bin:$PATH"\n']))
PYTHON
    fi
    if [ -f "$settings" ]; then . "$settings"; fi
    if ! command -v cc >/dev/null; then
        echo "Installing a linker into .venv"
        install ziglang
        printf '#!/bin/sh\nexec "$(dirname "$0")/python" -m ziglang cc "$@"\n' >.venv/bin/cc
        chmod +x .venv/bin/cc
    fi
}

has_java() { at_least "$("${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | grep 'version "')" 17; }

# Only the Spark tests use it.
need_java() {
    if has_java; then return; fi
    if [ ! -e .venv/java ]; then
        echo "Installing Java into .venv"
        install install-jdk
        python - "$VIRTUAL_ENV" <<'PYTHON'
import pathlib, sys
import jdk

venv = pathlib.Path(sys.argv[1])
home = pathlib.Path(jdk.install("21", jre=True, path=str(venv / "java-download")))
(venv / "java").symlink_to(next(home.rglob("bin/java")).parents[1])
PYTHON
    fi
    export JAVA_HOME=$VIRTUAL_ENV/java
}

# Builds the release wheel into dist/ and installs it. The arguments choose dependencies, which download meanwhile.
install_tiltcast() {
    install --requirements pyproject.toml "$@" &
    local downloads=$!
    echo "Building tiltcast; the first time takes a few minutes"
    rm -f dist/tiltcast-*.whl
    maturin build --release --locked --quiet --out dist
    wait $downloads
    install --no-deps --reinstall dist/tiltcast-*.whl
}
