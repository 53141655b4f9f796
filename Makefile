# Each target does its own set-up, in .venv. It needs Python 3.11 or later, with the venv module.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
WARM_UP := $(BIN)/python -c 'from hrvstream.monitor import warm_up; warm_up()'
CORE := ecg features monitor
# Enough to enter the kernels' branches. As plain Python, all of the core's tests would take hours.
PLAIN_TESTS := $(addprefix tests/features/, test_functions.py test_nonlinear.py test_vectors.py) \
	tests/compiled/test_plain.py::test_each_feed_raises_its_alarm \
	tests/monitor/test_breathing.py::test_it_depends_on_neither_the_unit_nor_which_way_up_the_lead_is \
	$(addprefix tests/ecg/test_what_is_a_beat.py::, \
		test_a_small_blunt_qrs_is_known_from_a_p_wave_by_its_t_wave \
		test_plain_complexes_that_the_network_misses_are_poor_signal_and_no_asystole \
		test_in_adc_units_beats_are_found_again_after_the_scale_falls_a_hundredfold)

.PHONY: demo test coverage lint install constraints

demo: $(VENV)/installed
	@$(BIN)/hrvstream demo $(ARGS)

# The core's tests run with every index checked, and the rest on the kernels as they are shipped.
# With ARGS, pytest runs once, on the shipped kernels.
test: $(VENV)/installed-dev
ifdef ARGS
	$(WARM_UP)
	$(PYTEST) $(ARGS)
else
	NUMBA_BOUNDSCHECK=1 $(WARM_UP) & $(WARM_UP); status=$$?; wait $$! && exit $$status
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(CORE:%=tests/%)
	$(PYTEST) $(CORE:%=--ignore=tests/%)
endif

# The core's lines. Compiled kernels hide theirs, so some tests run again as plain Python.
# Those left out run in other processes, which are not measured.
coverage: $(VENV)/installed-dev
	$(BIN)/python -m coverage erase
	$(BIN)/python -m coverage run -m pytest -q $(CORE:%=tests/%) -k "not (out_of_bounds or narrower_vectors or warm_up)"
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m coverage run -m pytest -q $(PLAIN_TESTS)
	$(BIN)/python -m coverage combine --quiet
	$(BIN)/python -m coverage report --show-missing --skip-covered
	@for part in $(CORE); do printf 'hrvstream/%s, in %%: ' $$part; \
		$(BIN)/python -m coverage report --include "hrvstream/$$part/*" --format total --precision 1 --fail-under 90 || exit; done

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
