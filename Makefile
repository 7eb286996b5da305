PYTHON ?= python3
BIN := .venv/bin
# Two one-threaded workers finish sooner than one with two threads. Tests in one file share their stores.
SPREAD := -n 2 --dist loadfile

.PHONY: demo test test-quick lint test-default test-gpu test-k2

demo: .venv/installed
	$(BIN)/tandem -m system=tri,tandem

test:
	$(MAKE) -j2 lint test-k2
	$(MAKE) test-default test-gpu

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The maths and the shape of the source. Nothing here runs a whole system or reads real speech.
QUICK := tests/models tests/transforms tests/features tests/formats/test_archive.py tests/test_project.py tests/cli/test_reference.py
test-quick: .venv/installed-dev
	$(BIN)/ruff check .
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SPREAD) -q $(QUICK) -k "not test_the_example and not test_the_python_page"

test-default: .venv/installed-dev
	scripts/install_sclite.sh
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SPREAD)

# On a device that keeps CUDA's rules and computes on the CPU.
test-gpu: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 tests/simulated_gpu

# The last k2 build on PyPI runs on x86-64 Linux only.
ifeq ($(shell uname -sm),Linux x86_64)
test-k2: .venv-k2/installed
	.venv-k2/bin/python -c "import k2"
	OMP_NUM_THREADS=1 .venv-k2/bin/pytest $(SPREAD) -m k2 $$(grep -rlE "mark\.k2" tests --include="test_*.py")
else
test-k2:
	@echo "Skipped the k2 tests: their environment needs x86-64 Linux."
endif

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed

.venv-k2/installed: pyproject.toml scripts/make_k2_env.sh
	scripts/make_k2_env.sh .venv-k2
	@# It is of no use beside torch 1.13, and Lightning would import it and print its complaints.
	.venv-k2/bin/pip uninstall -y transformers
	touch $@
