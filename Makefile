# Everything is installed into .venv. EXTRAS=dev adds the linters and what the deployment tests need.
PYTHON ?= python3
EXTRAS ?= test
BIN := .venv/bin

.PHONY: demo test test-all install lint

demo: install
	@$(BIN)/jddist example > .venv/worst-of-put.toml
	@$(BIN)/jddist price .venv/worst-of-put.toml --method longstaff-schwartz --method true-martingale \
		--method andersen-broadie --method one-step

# Two files at a time. A file stays in one process, since its tests share servers and priced scenarios.
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test: install
	$(PYTEST) -m "not slow"

# After those: long statistical runs, and real clusters, servers and browsers.
test-all: test
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed-$(EXTRAS)

.venv/installed-$(EXTRAS): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jddist needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing jddist into .venv, which takes a minute." >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	@touch $@
