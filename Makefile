PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: install run test test-slow lint test-installed test-lowest test-cluster bench

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q src
	touch $@

run: install
	$(BIN)/ocafem run --cores $(CORES)

test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

test-slow: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakemake --lint

test-installed: install
	$(BIN)/pytest -q -n auto -m installed

test-lowest: install
	$(BIN)/pytest -q -m lowest

test-cluster: install
	$(BIN)/pytest -q -m cluster

bench: install
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/accuracy.py --solids
	$(BIN)/python benchmarks/wider.py
	$(BIN)/python benchmarks/time_accuracy.py
	$(BIN)/python benchmarks/parameters.py
	$(BIN)/python benchmarks/bars.py
	$(BIN)/python benchmarks/ordinary.py
	$(BIN)/python benchmarks/ordinary.py --solids --seeds 2000 2040
	$(BIN)/python benchmarks/ordinary_bars.py --seeds 2000 2040 --seconds 4
	$(BIN)/python benchmarks/ordinary_bars.py --solids --seeds 2000 2020 --seconds 4
	$(BIN)/python benchmarks/solids.py
	$(BIN)/python benchmarks/solids_in_time.py
	$(BIN)/python benchmarks/two_threads.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/waits.py
	$(BIN)/python benchmarks/planning.py
	$(BIN)/python benchmarks/first_run.py
