#!/usr/bin/env bash
# Build an environment with the last k2 on PyPI, which needs Python 3.10 and torch 1.13.1.
# Usage: scripts/make_k2_env.sh FOLDER    (PYTHON310 names the interpreter if it is not found)
set -euo pipefail
NO_PYTHON=3  # the status by which the Makefile knows to skip the k2 tests
folder=$1
project=$(dirname "$0")/..

python=
for candidate in "${PYTHON310:-}" python3.10 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.10*/bin/python; do
  if "$candidate" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 10))' 2>/dev/null; then
    python=$candidate
    break
  fi
done
if [ -z "$python" ]; then
  for conda in micromamba mamba conda; do
    if command -v "$conda" >/dev/null && "$conda" create -y -q -p "$(realpath "$folder-python")" -c conda-forge python=3.10; then
      python=$folder-python/bin/python
      break
    fi
  done
fi
if [ -z "$python" ]; then
  echo "The k2 environment needs Python 3.10. Install it or micromamba, or set PYTHON310 to its path." >&2
  exit $NO_PYTHON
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
