#!/usr/bin/env bash
# Build an environment with the last k2 on PyPI, which needs x86-64 Linux, Python 3.10 and torch 1.13.1.
# The Python is $PYTHON310, an installed one, or else conda-forge's, which micromamba or conda puts into FOLDER-python.
# Usage: scripts/make_k2_env.sh [--possible] FOLDER    (--possible only finds the Python, or fails with the reason)
set -euo pipefail
folder=$(realpath -m "${@: -1}" 2>/dev/null || echo "${@: -1}")
project=$(dirname "$0")/..

find_python() {
  local candidate
  for candidate in "${PYTHON310:-}" python3.10 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.10*/bin/python \
    "$folder-python/bin/python"; do
    if "$candidate" -c 'import ensurepip, sys; sys.exit(sys.version_info[:2] != (3, 10))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  return 1
}

if [ "$(uname -sm)" != "Linux x86_64" ]; then
  echo "The k2 environment needs x86-64 Linux." >&2
  exit 1
fi
for conda in micromamba conda; do
  if ! find_python >/dev/null && command -v "$conda" >/dev/null; then
    "$conda" create --yes --quiet --prefix "$folder-python" --override-channels -c conda-forge python=3.10 || true
  fi
done
if ! python=$(find_python); then
  echo "The k2 environment needs Python 3.10. Install it or micromamba, or set PYTHON310 to its path." >&2
  exit 1
fi
if [ "$1" = --possible ]; then
  exit 0
fi

"$python" -m venv "$folder"
pip="$folder/bin/pip"
# k2's wheels are mis-tagged. These flags pick the one for Python 3.10, and pip 26 no longer accepts them.
"$pip" install 'pip==23.0.1'
"$pip" download --no-deps --only-binary=:all: --implementation 1 --python-version 0 --ignore-requires-python \
  -d "$folder/wheels" k2==1.23.4
"$pip" install torch==1.13.1 torchaudio==0.13.1 'numpy<2' "$folder"/wheels/k2-*.whl -e "$project[test]"
# It is of no use beside torch 1.13, and Lightning would import it and print its complaints.
"$pip" uninstall -y transformers
