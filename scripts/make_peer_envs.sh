#!/usr/bin/env bash
# Install the peers of scripts/benchmark.py, each in an environment of its own: FOLDER/kaldi and FOLDER/faster-whisper.
# Kaldi is conda-forge's, and needs micromamba on the PATH. Whisper is converted by the Python that has Tandem.
# Usage: scripts/make_peer_envs.sh FOLDER [PYTHON]
set -euo pipefail
folder=$(realpath -m "$1")
python=${2:-python}

"$(dirname "$0")/install_kaldi.sh" "$folder/kaldi"

whisper=$folder/faster-whisper
if [ ! -e "$whisper/model/model.bin" ]; then
  "$python" -m venv "$whisper"
  "$whisper/bin/python" -m pip install --quiet faster-whisper
  # The converter needs torch, which faster-whisper would import at each start if its own environment had it.
  packages=$("$whisper/bin/python" -c "import sysconfig; print(sysconfig.get_path('platlib'))")
  "$python" -c "import sys; sys.path.append(sys.argv.pop(1)); from ctranslate2.converters.transformers import main; main()" \
    "$packages" --model openai/whisper-base --quantization int8 --output_dir "$whisper/model" --force \
    --copy_files tokenizer.json preprocessor_config.json
fi
