PYTHON ?= python3
BIN := .venv/bin
SOURCES := app graphs nodes rig
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint generated

demo: .venv/base
	$(BIN)/respgraph demo

test: .venv/dev
	sh scripts/system-packages.sh
	$(BIN)/pytest -n 2 tests hil_tests

# mypy gets a tree of links in the installed shape; on the checkout it would see the engine alone.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typed/respgraph
	find build/typed -xtype l -delete
	ln -sfn $(abspath $(wildcard respgraph/*.py) $(SOURCES)) build/typed/respgraph/
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p respgraph

# Files made from the nodes' declarations; a test fails when they are out of date.
generated: .venv/base
	$(BIN)/respgraph graphs --schema > graphs/schema.json
	$(BIN)/respgraph nodes --markdown > docs/nodes.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/base
