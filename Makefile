# Each target does its own set-up, in .venv. It needs Python 3.11 or later, with the venv module.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint install constraints

demo: $(VENV)/installed
	@$(BIN)/hrvstream demo $(ARGS)

test: $(VENV)/installed-dev
	$(BIN)/python -c 'from hrvstream.monitor import warm_up; warm_up()'
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

install: $(VENV)/installed-dev

# Pin what is installed now.
constraints: $(VENV)/installed-dev
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hrvstream needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv --clear $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[ble]'
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[dev,benchmark]'
	@touch $@ $(VENV)/installed
