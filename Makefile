PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
# ONLY=ci narrows test-slow and test-compose to the tests with that marker.
AND_ONLY := $(if $(ONLY), and $(ONLY))

.PHONY: demo test test-slow test-compose lint kernels

demo: $(READY)
	$(BIN)/apnc demo --profile auto

test: kernels
	$(BIN)/pytest -n 2 -m "not slow and not compose"

test-slow: kernels
	$(BIN)/pytest -n 2 -m "slow$(AND_ONLY)"

test-compose: $(READY)
	@docker info > /dev/null 2>&1 || { echo "make $@ needs a Docker engine, and none answers" >&2; exit 1; }
	$(BIN)/pytest -m "compose$(AND_ONLY)" tests/compose

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

# Once, or every test process that starts before the cache is filled compiles its own copy.
kernels: $(READY)
	$(BIN)/python -c 'from apnc.phy.warmup import Settings, warm_up; warm_up(Settings())'

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "apnc needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
