PYTHON ?= python3
BIN := .venv/bin
# Without bytecode every process would compile the source again. Idle numpy threads would spin on the other tests' cores.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
# One worker more than the cores, since many long tests wait for real processes.
# They take the tests one by one, in order, so that the long ones are done first.
LONG_WORKERS = -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --dist load --maxschedchunk 1

.PHONY: demo test test-long test-all lint bench schemas manual install clean

demo: .venv/runtime
	$(BIN)/greenband demo

test: .venv/dev
	$(PYTEST) -n auto --dist worksteal -m "not long"

test-long: .venv/dev
	$(PYTEST) $(LONG_WORKERS) -m long

test-all: .venv/dev
	$(PYTEST) $(LONG_WORKERS)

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
