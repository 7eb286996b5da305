PYTHON ?= python3
BIN := .venv/bin
# Two one-threaded workers finish sooner than one with two threads. Tests in one file share their stores.
SPREAD := -n 2 --dist loadfile --no-loadscope-reorder
# The tests that are marked `exhaustive` repeat others on more rows and systems. `make test-all` adds them.
CHOSEN ?= not exhaustive
# Where a few small tests run, optimising Numba's kernels would take longer than it saves. They get their own cache.
BRIEFLY = OMP_NUM_THREADS=1 NUMBA_OPT=0 NUMBA_CACHE_DIR=$(CURDIR)/$(1)/kernels
# The folder in whose bin/ the tests find Kaldi's programs.
export TANDEM_TEST_KALDI ?= $(CURDIR)/.venv-kaldi

.PHONY: demo test test-all test-quick lint test-default test-gpu test-cuda test-k2 test-newest

demo: .venv/installed
	$(BIN)/tandem -m system=tri,tandem

# The environments and their downloads take up to 30 GB. With SAVE_DISK=1 they take turns in 11, and only .venv stays.
test:
ifeq ($(SAVE_DISK),1)
	$(MAKE) test-k2
	rm -rf .venv-k2 .venv-k2-python
	$(MAKE) test-newest
	rm -rf .venv-newest
	$(MAKE) -j2 test-gpu lint
else
	$(MAKE) -j2 test-gpu test-k2 lint test-newest
endif
	$(MAKE) test-default

test-all:
	$(MAKE) test CHOSEN="exhaustive or not exhaustive"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The maths and the shape of the source. Nothing here runs a whole system or reads real speech.
QUICK := tests/models tests/transforms tests/features tests/formats tests/test_project.py tests/cli/test_reference.py
test-quick: .venv/installed-dev
	$(BIN)/ruff check .
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SPREAD) -q $(QUICK) -k "not test_the_example and not test_the_python_page"

test-default: .venv/installed-dev
	scripts/install_sclite.sh
	scripts/install_kaldi.sh $(TANDEM_TEST_KALDI) || echo "The tests against Kaldi will skip, for the reason above."
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SPREAD) -m "$(CHOSEN)"

# On a device that keeps CUDA's rules and computes on the CPU.
test-gpu: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -m "$(CHOSEN)" tests/simulated_gpu

# On a real GPU. It installs nothing, and so needs no network: it takes .venv if there is one, and else $(PYTHON).
test-cuda:
	$(if $(wildcard .venv/installed),$(BIN)/python,$(PYTHON)) scripts/check_cuda.py

# The last k2 build on PyPI needs x86-64 Linux and Python 3.10. With REQUIRE_K2=1, as in CI, nothing is skipped.
test-k2:
	@if scripts/make_k2_env.sh --possible .venv-k2; then $(MAKE) run-k2; \
	else echo "Skipped the k2 tests, for the reason above."; test -z "$(REQUIRE_K2)"; fi

.PHONY: run-k2
run-k2: .venv-k2/installed
	.venv-k2/bin/python -c "import k2"
	$(call BRIEFLY,.venv-k2) .venv-k2/bin/pytest -m "k2 and ($(CHOSEN))" $$(grep -rlE "mark\.k2" tests --include="test_*.py")

# A quick suite on the newest Python and the newest packages. The script says so where there is no such Python.
NEWEST := tests/test_installation.py tests/audio/test_containers.py tests/formats \
	tests/lm/test_causal_lm.py::test_batches_score_as_single_sentences
test-newest:
	test -e .venv-newest/bin/tandem || scripts/make_newest_env.sh .venv-newest
	if [ -e .venv-newest/bin/tandem ]; then $(call BRIEFLY,.venv-newest) .venv-newest/bin/python -m pytest -m "" $(NEWEST); fi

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
	touch $@
