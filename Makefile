# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The CUDA extra that the NVIDIA driver supports. CUDA 12 also runs under newer drivers, and keeps sm_70.
GPU := $(if $(shell nvidia-smi -L 2>/dev/null | grep '^GPU'),cuda12)
# The tests get one CuPy: the GPU's, or else the one that the stand-in runs under.
EXTRAS_test := test,$(or $(GPU),emulator)
EXTRAS_bench = bench$(if $(GPU),$(comma)$(GPU))
EXTRAS_lint := lint
comma := ,
KERNELS := $(shell find kernels tests -name '*.h' -o -name '*.cpp' -o -name '*.cu' -o -name '*.cuh')

.PHONY: demo test test-slow lint bench pack clean

demo: $(VENV)/.installed
	$(BIN)/wavegpu demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m slow

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.throughput

# All that a GPU host without a network lacks for `python3 -m benchmarks.offline qualify FOLDER`.
pack: $(VENV)/.installed
	$(BIN)/python -m benchmarks.offline pack

clean:
	rm -rf $(VENV) build dist offline output demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(GPU),[$(GPU)])'
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS_$*)]'
	touch $@
