PYTHON ?= python3
BIN := .venv/bin
PACKS := $(wildcard plugins/*)
PROJECT := pyproject.toml constraints.txt $(PACKS:%=%/pyproject.toml)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt $(PACKS:%=-e %)

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/mkt solve example:three_towns --plugins ercot --out result

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mkt needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(PROJECT) | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/installed-dev: $(PROJECT) | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch .venv/installed $@
