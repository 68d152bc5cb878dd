# Any Python 3 starts install.py, which looks for one that fits.
PYTHON ?= $(firstword $(shell command -v python3 || command -v python) python3)
BIN := .venv/bin

.PHONY: package install clients demo live test test-slow test-all lint docs constraints

# The package alone, and with the development tools.
package: .venv/installed-package
install: .venv/installed

.venv/installed-package: pyproject.toml constraints.txt
	$(PYTHON) install.py
	touch $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) install.py --dev
	touch $@ .venv/installed-package

# The oldest and the newest DuckDB 1.x that the tests open the warehouse with.
clients: .venv/clients
.venv/clients: | install
	$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: --upgrade --target $@.part/newest 'duckdb<2'
	-$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: --upgrade --target $@.part/oldest 'duckdb<1.2'
	mv $@.part $@

# The whole job on synthetic data, offline.
demo: package
	$(BIN)/vkpipeline --home vkpipeline-demo demo

# Real Brandenburg for the last week, then the UI, the schedule and the dashboard.
live: package
	test -f "$${VKPIPELINE_HOME:-vkpipeline-home}/vkpipeline.toml" || $(BIN)/vkpipeline init
	-$(BIN)/vkpipeline doctor
	$(BIN)/vkpipeline run
	$(BIN)/vkpipeline up

# Bytecode is always kept, or each process that a test starts would compile the package again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --dist loadfile

# The quick tier, the slow tier, and both. Slow tests wait for the clock, so three run at a time.
test: install clients
	$(PYTEST) --numprocesses logical --maxprocesses 8 -m 'not slow'

test-slow: install clients
	$(PYTEST) --numprocesses 3 -m slow

test-all: test test-slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The pages that follow from the schemas.
docs: install
	$(BIN)/python docs/generate.py

# Pin what is installed now.
constraints:
	$(BIN)/pip freeze --exclude-editable --exclude uv | sed 's/+cpu$$//' > constraints.txt
