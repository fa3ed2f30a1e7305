#!/bin/sh
# Puts nashflock into a virtual environment, without bytecode: quick_install.sh PYTHON VENV [EXTRA,...]
# uv unpacks the wheels several times faster than pip. Wherever it cannot be used, pip installs the same versions.
set -eu
python=$1 venv=$2 project=.${3:+[$3]}

with_uv() {
  [ "${INSTALLER:-uv}" = uv ] && [ ! -e "$venv" ] || return 1
  settings=$("$python" -m pip config list 2>/dev/null) || return 1
  # uv does not read pip's settings, so it would go past a mirror or a proxy that they name.
  if echo "$settings" | grep -Eq '\.(index-url|no-index|proxy)='; then return 1; fi
  scratch=$(mktemp -d) || return 1
  trap 'rm -rf "$scratch"' EXIT
  "$python" -m pip install --quiet --disable-pip-version-check --no-compile --only-binary :all: \
    --constraint constraints.txt --target "$scratch" uv 2>/dev/null &&
    "$python" -m venv --without-pip "$venv" &&
    "$scratch/bin/uv" pip install --quiet --python "$venv/bin/python" --constraint constraints.txt --editable "$project" pip
}

with_pip() {
  [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
  "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
    --constraint constraints.txt --editable "$project"
}

with_uv || with_pip
