PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long compiled lint bench schemas manual install clean

demo: .venv/runtime
	$(BIN)/greenband demo

test: compiled
	$(BIN)/pytest -n auto --dist worksteal -m "not long"

test-long: compiled
	$(BIN)/pytest -n auto --dist worksteal -m long

# The tests start hundreds of commands, each of which would compile the source again if Python keeps no bytecode.
compiled: .venv/dev
	$(BIN)/python -m compileall -q daemon drivers simulator

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: .venv/dev
	UTDF="$(UTDF)" PYTHONPATH=tests $(BIN)/python -m benchmarks $(ONLY)

schemas: .venv/runtime
	for kind in site overrides problem; do $(BIN)/greenband schema $$kind > config/$$kind.schema.json; done

manual: .venv/dev
	PYTHONPATH=tests $(BIN)/python -m control.manual

install:
	PYTHON=$(PYTHON) systemd/install

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/runtime
