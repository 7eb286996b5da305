#!/usr/bin/env bash
# Install conda-forge's Kaldi, whose programs land in FOLDER/bin. It needs micromamba on the PATH.
# Some tests compare Tandem with it. Where it cannot be had, this says why and fails, and those tests skip.
# Usage: scripts/install_kaldi.sh FOLDER
set -euo pipefail
folder=$(realpath -m "$1")

if [ -e "$folder/bin/gmm-latgen-faster" ]; then
  exit 0
elif ! command -v micromamba >/dev/null; then
  echo "Kaldi is not installed: it comes from conda-forge, and micromamba is not on the PATH." >&2
  exit 1
fi
micromamba create --yes --quiet --prefix "$folder" --override-channels -c conda-forge 'kaldi=5.5.1172=cpu*'
