PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# Installing compiles these, if they have changed.
CORE := $(shell $(PYTHON) -P lbemu/compiled.py)

export OPENBLAS_NUM_THREADS ?= 1
# Containers often set this, and then every process that a test starts would parse lbemu again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-lowest test-slow test-long test-system test-docker lint bench dashboards

demo: .venv/.installed  ## four policies live, then a retry storm and its cure
	$(BIN)/lbemu run power-of-d batch-filling jiq insensitive
	@printf '%s\n' "" "Next, simulated: ten servers at 75% load get a traffic spike for 5 s." \
		"Callers time out and retry. The figures are from 15 s after the spike has ended." ""
	$(BIN)/lbemu simulate retry-storm retry-budget --no-ladder
	@printf '%s\n' "In retry-storm, the retries alone keep the servers overloaded, and almost every task fails." \
		"In retry-budget, retries are limited to 10% of the tasks in flight, and the cluster recovers."

install: .venv/.installed

test: .venv/.installed-test  ## needs nothing but Python
	$(BIN)/pytest -q -n 2

test-lowest: .venv-lowest/.installed  ## the quick tests, uncompiled and at the lowest versions allowed
	LBEMU_COMPILED=0 .venv-lowest/bin/pytest -q -n 2

test-slow: .venv/.installed-dev  ## long statistical and end-to-end checks
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "slow and not long and not system and not docker"

test-long: .venv/.installed-dev  ## the papers, and further cases of the slow tests; not run in CI
	$(BIN)/pytest -q -n 2 --dist loadgroup -m long

test-system: .venv/.installed-dev  ## needs Prometheus, nginx, HAProxy, Chromium, curl, hey and wrk
	$(BIN)/pytest -q -m "system and not docker"

test-docker: .venv/.installed-dev  ## needs a Docker engine, compose and debootstrap
	$(BIN)/pytest -q -m docker

lint: .venv/.installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

dashboards: .venv/.installed-dev  ## writes Grafana's JSON from its Python source
	$(BIN)/python -m deploy.grafana.generate

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lbemu needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# The dry run compiles the core in place, while the other command installs the dependencies.
.venv/.installed: pyproject.toml constraints.txt $(CORE) | $(BIN)/python
	$(PIP) --dry-run --no-deps --editable . & compiling=$$!; \
		LBEMU_COMPILED=0 $(PIP) --no-compile --editable . && wait $$compiling
	@touch $@

# Each `name>=version` in pyproject.toml becomes the constraint `name==version`.
.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -nE 's/^[^#]*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > $(@D)/lowest.txt
	LBEMU_COMPILED=0 $(@D)/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(@D)/lowest.txt --editable '.[test,dask,parquet]'
	@touch $@

.venv/.installed-%: pyproject.toml constraints.txt $(CORE) | $(BIN)/python
	$(PIP) --editable '.[$*]'
	@touch $@ .venv/.installed
