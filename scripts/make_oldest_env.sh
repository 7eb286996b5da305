#!/usr/bin/env bash
# Build an environment of Python 3.10 with each dependency at its lower bound in pyproject.toml.
# The exception is torch, which gets the oldest version that runs pretrained encoders. The k2 environment has its bound.
# Usage: scripts/make_oldest_env.sh FOLDER    (the Python is $PYTHON310, or else python3.10)
set -euo pipefail
folder=$1
project=$(dirname "$0")/..

"${PYTHON310:-python3.10}" -m venv "$folder"
sed -nE '/^dependencies = /,/^]/ s/^ *"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' "$project/pyproject.toml" |
  sed -E 's/^(torch|torchaudio)==.*/\1==2.1.0/' > "$folder/oldest.txt"
"$folder/bin/pip" install --no-compile -c "$folder/oldest.txt" -e "$project[test]"
