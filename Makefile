PYTHON ?= python3
BIN := .venv/bin
PACKS := $(wildcard plugins/*)
PROJECT := pyproject.toml constraints.txt $(PACKS:%=%/pyproject.toml)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-all lint docs bench

demo: .venv/installed
	$(BIN)/mkt solve example:three_towns --plugins ercot --set ercot.market=dam --out result

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal --quick

test-all: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/mkdocs build --strict

# Writes the reference pages anew, and builds the manual into site/.
docs: .venv/installed-dev
	$(BIN)/python scripts/reference.py
	$(BIN)/mkdocs build --strict

# make bench ONLY="demo ca" runs some of the jobs; --no-peers among them leaves the peers out.
bench: .venv/installed-dev $(if $(filter --no-peers,$(ONLY)),,.venv/peers/installed)
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mkt needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# The core goes in first, so that pip never looks for it on an index.
.venv/installed: $(PROJECT) | $(BIN)/python
	$(INSTALL) -e .
	$(INSTALL) $(PACKS:%=-e %)
	@touch $@

.venv/installed-dev: $(PROJECT) | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	$(INSTALL) $(PACKS:%=-e %)
	@touch .venv/installed $@

# The peers live apart, so that their dependencies never reach mkt's environment.
.venv/peers/installed: benchmarks/peers/requirements.txt | $(BIN)/python
	$(BIN)/python -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@
