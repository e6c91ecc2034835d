PYTHON ?= python3
BIN := .venv/bin
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test quick lint docs generated

demo: .venv/base
	$(BIN)/respgraph demo

test: .venv/dev
	sh scripts/system-packages.sh
	$(BIN)/pytest -n 2 tests hil_tests

# For daily work. It needs no system packages and no recordings.
quick: .venv/dev
	$(BIN)/pytest -n 2 -q -m "not slow" tests

lint: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# A broken link, or a page that the navigation leaves out, fails the build.
docs: .venv/dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Files made from declarations and docstrings; a test fails when they are out of date.
generated: .venv/base
	$(BIN)/respgraph graphs --schema > graphs/schema.json
	$(BIN)/respgraph nodes --markdown > docs/reference/nodes.md
	$(BIN)/python scripts/api_reference.py > docs/reference/api.md
	$(BIN)/python scripts/status_reference.py > docs/reference/statuses.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/base
