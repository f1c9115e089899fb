PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

# For `wheel` and `wheelhouse`; see docs/install.md.
ARCHS ?= x86_64 aarch64
ARCH ?= $(shell uname -m)
SERVER_PYTHON ?= 3.11
SERVER_GLIBC ?= 2.17
EXTRAS ?=
DIST ?= dist
WHEELHOUSE ?= $(DIST)/wheelhouse-$(ARCH)
TOOLS := target/wheel-tools
# pip does not infer the older platforms from a newer one.
PLATFORMS = manylinux2014 $(addprefix manylinux_2_,$(shell seq 5 $(SERVER_GLIBC:2.%=%)))

.PHONY: demo test test-all test-rust test-python lint bench paper guardrails throughput equipment learning loop wheel wheelhouse clean

demo: $(VENV)/product
	$(BIN)/leap demo -o demo

PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --benchmark-disable

# The quick tests of every part. Compiling takes far longer than the core's tests do, so it is compiled only once here.
test: $(VENV)/built
	cargo test --locked -p leap-core --lib
	$(PYTEST) -m 'not slow'

test-all: test-rust test-python

test-rust:
	cargo test --locked -p leap-core

test-python: $(VENV)/built
	$(PYTEST)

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
	$(BIN)/python -m benches.timings $(ARGS)

paper: $(VENV)/built
	$(BIN)/python -m benches.experiments.paper

guardrails: $(VENV)/built
	$(BIN)/python -m benches.experiments.guardrail_periods
	$(BIN)/python -m benches.experiments.guardrails

throughput: $(VENV)/built
	$(BIN)/python -m benches.experiments.throughput $(ARGS)

equipment: $(VENV)/built
	$(BIN)/python -m benches.experiments.equipment $(ARGS)

learning: $(VENV)/built
	$(BIN)/python -m benches.experiments.learning $(ARGS)

loop: $(VENV)/built
	$(BIN)/python -m benches.timings.loop

# zig links against glibc 2.17, whichever this machine has.
wheel: $(TOOLS)/built
	@set -e; built=; for arch in $(ARCHS); do \
		target=$$arch-unknown-linux-gnu; \
		if [ -d "$$(rustc --print target-libdir --target $$target)" ]; then \
			rm -f $(DIST)/leap_lte-*_$$arch.whl; built=yes; \
			PATH="$(abspath $(TOOLS))/bin:$$PATH" maturin build --release --locked --zig --target $$target \
				--compatibility manylinux2014 --out $(DIST); \
		else \
			echo "Skipped the wheel for $$arch. It needs: rustup target add $$target"; \
		fi; \
	done; test -n "$$built"

wheelhouse: $(TOOLS)/built
	@test -f $(DIST)/leap_lte-*_$(ARCH).whl || { echo "$(DIST) has no wheel for $(ARCH): run make wheel"; exit 1; }
	rm -f $(WHEELHOUSE)/leap_lte-*.whl
	@$(TOOLS)/bin/pip download --quiet --dest $(WHEELHOUSE) --only-binary :all: --python-version $(SERVER_PYTHON) \
		$(PLATFORMS:%=--platform %_$(ARCH)) "$$(echo $(DIST)/leap_lte-*_$(ARCH).whl)$(if $(EXTRAS),[$(EXTRAS)])"
	@echo "$(WHEELHOUSE) has all that Python $(SERVER_PYTHON) on $(ARCH) with glibc $(SERVER_GLIBC) needs"

clean:
	rm -rf $(VENV) target dist demo python/leap_lte/*.so

# The product alone, without the tools for tests. Python compiles what it imports, which is a small part of what it gets.
$(VENV)/product: pyproject.toml $(RUST)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/built: pyproject.toml $(RUST)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev,postgres,dask]'
	$(BIN)/python -m compileall -q python
	touch $@ $(VENV)/product

$(TOOLS)/built:
	$(PYTHON) -m venv $(TOOLS)
	$(TOOLS)/bin/pip install --quiet --no-compile 'maturin[zig]>=1.16,<2' 'ziglang>=0.17,<0.18'
	touch $@
