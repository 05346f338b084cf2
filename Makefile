PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow lint docs bench wheel test-oldest

demo: $(VENV)/.installed
	$(BIN)/python examples/quickstart.py

# The demo fills Numba's cache, so that the test processes do not each compile the kernels.
test: demo $(VENV)/.with-test
	$(PYTEST) -m "not slow"

test-slow: demo $(VENV)/.with-test
	$(PYTEST) -m slow

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/mkdocs build --strict --quiet --config-file .mkdocs.yml

bench: $(VENV)/.with-benchmarks
	$(BIN)/python -m benchmarks.speed

wheel: $(VENV)/.installed
	.ci/check-wheel $(BIN)/python

test-oldest:
	.ci/test-oldest $(PYTHON)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(INSTALL) ".[$*]"
	touch $@
