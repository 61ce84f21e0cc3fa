# Each target does its own set-up, in a virtual environment in .venv. It needs Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest

# The packages for development are installed without bytecode, which each process would then remake.
unexport PYTHONDONTWRITEBYTECODE

PIP_INSTALL := pip install --quiet --disable-pip-version-check --editable
# Two workers with one BLAS thread each.
PYTEST = pytest -n 2 --dist worksteal $(ARGS)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-all test-lowest compile lint format docs clean

demo: .venv/.package
	$(BIN)/covreg-xr demo $(ARGS)

test: lint compile
	$(ONE_THREAD) $(BIN)/$(PYTEST) -m 'not slow'

test-all: lint compile
	$(ONE_THREAD) $(BIN)/$(PYTEST)

# Once, or each worker of the tests would do it.
compile: .venv/.dev
	$(BIN)/python -c 'from covreg_xr.sampling.compiled import ahead; ahead.compile_kernels()'
	$(BIN)/python -c 'from covreg_xr.sampling.stages import chain; chain.compile_kernels()'

# The same tests, with each dependency at exactly the lower bound that pyproject.toml declares.
# Compiled code is kept apart, since two versions of numba would replace each other's.
test-lowest: | $(LOWEST)/bin/pip
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/$(PIP_INSTALL) '.[dev]' --requirement $(LOWEST)/requirements.txt
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(ONE_THREAD) $(LOWEST)/bin/$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

clean:
	rm -rf .venv .venv-lowest .mypy_cache .pytest_cache .ruff_cache .hypothesis dist site

$(BIN)/pip $(LOWEST)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/.package: pyproject.toml | $(BIN)/pip
	$(BIN)/$(PIP_INSTALL) .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/$(PIP_INSTALL) '.[dev]' --no-compile
	@touch $@ .venv/.package
