PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

.PHONY: demo test lint bench paper guardrails throughput loop clean

demo: $(VENV)/built
	$(BIN)/leap demo -o demo

test: $(VENV)/built
	cargo test --locked -p leap-core
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --benchmark-disable

lint: $(VENV)/built
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --locked --workspace --all-targets -- -D warnings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest leap_lte._core

# The measurements behind docs/performance.md, docs/paper.md, docs/guardrails.md and docs/operations.md.
bench: $(VENV)/built
	$(BIN)/python -m benches $(ARGS)

paper: $(VENV)/built
	$(BIN)/python -m benches.paper

guardrails: $(VENV)/built
	$(BIN)/pip install --quiet numba
	$(BIN)/python -m benches.guardrail_periods
	$(BIN)/python -m benches.guardrails

throughput: $(VENV)/built
	$(BIN)/pip install --quiet numba
	$(BIN)/python -m benches.throughput $(ARGS)

loop: $(VENV)/built
	$(BIN)/python -m benches.loop

clean:
	rm -rf $(VENV) target demo python/leap_lte/*.so

$(VENV)/built: pyproject.toml $(RUST)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev,postgres,dask]'
	$(BIN)/python -m compileall -q python
	touch $@
