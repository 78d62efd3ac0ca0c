PYTHON ?= python3
BIN := .venv/bin
# An older wheel is better than a newer source: the newest Numba has none for Intel Macs.
INSTALL := $(BIN)/pip install --quiet --prefer-binary --editable

.PHONY: demo test image-test lint benchmarks

demo: .venv/.has-runtime
	@$(BIN)/whalewatch demo $(if $(PORT),--port $(PORT))

test: .venv/.has-test
	$(BIN)/pytest -n 3 --dist loadfile

image-test: .venv/.has-test
	$(BIN)/pytest tests/system/image.py

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

benchmarks: .venv/.has-test
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Whalewatch needs Python 3.11 or later; name one with PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.has-runtime: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.has-test: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[test]'
	@touch $@

.venv/.has-lint: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[test,lint]'
	@touch $@ .venv/.has-test
