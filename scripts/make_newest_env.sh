#!/usr/bin/env bash
# Build an environment of the newest Python that can be had, with the newest packages and no constraints file.
# The Python is an installed one, or conda-forge's if micromamba is on the PATH. One on which the dependencies do not
# resolve yet is passed over. With no Python from 3.12 on, or too little disk space, the script says so, makes no folder,
# and ends with status 0.
# Usage: scripts/make_newest_env.sh FOLDER
set -euo pipefail
folder=$(realpath -m "$1")
project=$(dirname "$0")/..
oldest_minor=12
newest_minor=$(($(date +%Y) - 2011))  # Python 3.N comes out in October of the year 2011 + N
needed_gigabytes=10  # torch's CUDA libraries take 6, and their downloads 3 more
never_compiled=av,llvmlite,numba,numpy,scipy,torch,torchaudio

# Make an empty environment of Python 3.$1 in the folder, or fail.
make_environment() {
  local candidate
  for candidate in "python3.$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/3.$1".*/bin/python; do
    if "$candidate" -c "import ensurepip, sys; sys.exit(sys.version_info[:2] != (3, $1))" 2>/dev/null; then
      "$candidate" -m venv "$folder"
      return
    fi
  done
  # The name of the ABI leaves out the free-threaded Python.
  command -v micromamba >/dev/null &&
    micromamba create --yes --quiet --prefix "$folder" --override-channels -c conda-forge \
      "python=3.$1" "python_abi=3.$1=*_cp3$1" pip
}

if [ -e "$folder" ] && [ ! -e "$folder/pyvenv.cfg" ] && [ ! -d "$folder/conda-meta" ]; then
  echo "$folder exists and is no Python environment. Name another folder." >&2
  exit 1
fi

mkdir -p "$(dirname "$folder")"
rm -rf "$folder"
free_gigabytes=$(df -Pk "$(dirname "$folder")" | awk 'NR == 2 { print int($4 / 1048576) }')
if [ "$free_gigabytes" -lt "$needed_gigabytes" ]; then
  echo "No environment was made: it needs $needed_gigabytes GB of disk space, and $free_gigabytes GB are free."
  exit 0
fi

found_python=false
for minor in $(seq "$newest_minor" -1 "$oldest_minor"); do
  rm -rf "$folder"
  if ! make_environment "$minor"; then
    echo "Python 3.$minor is passed over: it is not installed, and micromamba did not give it."
    continue
  fi
  found_python=true
  if "$folder/bin/python" -m pip install --no-compile --only-binary="$never_compiled" -e "$project[test]"; then
    "$folder/bin/python" --version
    exit
  fi
  echo "Python 3.$minor is passed over: pip could not install the dependencies, for the reason above."
done
rm -rf "$folder"
if $found_python; then
  echo "The dependencies install on no Python from 3.$oldest_minor on." >&2
  exit 1
fi
echo "No environment was made: there is no Python from 3.$oldest_minor on. Install one, or micromamba."
