PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo live test lint docs constraints

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# The whole job on synthetic data, offline.
demo: install
	$(BIN)/vkpipeline --home vkpipeline-demo demo

# Real Brandenburg for the last week, then the UI, the schedule and the dashboard.
live: install
	test -f "$${VKPIPELINE_HOME:-vkpipeline-home}/vkpipeline.toml" || $(BIN)/vkpipeline init
	-$(BIN)/vkpipeline doctor
	$(BIN)/vkpipeline run
	$(BIN)/vkpipeline up

# One more process than a small machine has cores, as some tests wait for the clock.
test: install
	$(BIN)/pytest --numprocesses 3 --dist loadfile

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
