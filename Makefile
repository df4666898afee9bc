PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs notebooks check

demo: $(VENV)/installed
	$(BIN)/qmetro run --beta 0.8,-0.5,0.3 --bound 1.5

# Each file stays on one worker, so that the fixtures which its tests share are built once. The
# tests start many processes, each of which would otherwise compile the package again.
test: $(VENV)/installed-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site.
docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build

# Runs the notebooks, and stores their outputs.
notebooks: $(VENV)/installed-dev
	$(BIN)/python .ci/notebooks.py --store

# Everything that CI runs.
check: lint test docs
	$(BIN)/python .ci/examples.py
	$(BIN)/python .ci/notebooks.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/installed
