# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The CUDA extra that the NVIDIA driver supports. CUDA 12 also runs under newer drivers, and keeps sm_70.
GPU := $(if $(shell nvidia-smi -L 2>/dev/null | grep '^GPU'),cuda12)
comma := ,
KERNELS := $(shell find kernels tests -name '*.h' -o -name '*.cpp' -o -name '*.cu' -o -name '*.cuh')

.PHONY: demo test test-slow lint bench clean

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

clean:
	rm -rf $(VENV) build dist output demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(GPU),[$(GPU)])'
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*$(if $(GPU),$(comma)$(GPU))]'
	touch $@
