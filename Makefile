# Needs Python 3.11 or later, make and a C++ compiler. Everything else is installed on demand.
PYTHON ?= python3
BIN = .venv/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Where `make reports` keeps its fits, so that it resumes.
WORK ?= vestan-work
# The tests run one process a core.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2
# A test that hangs fails after 20 minutes, and shows where. The longest compile takes about five.
NO_HANG = -o faulthandler_timeout=1200 -o faulthandler_exit_on_timeout=true --max-worker-restart 0
QUICK = tests/model tests/test_layers.py $(patsubst %,tests/trial/test_%.py,reading validation labels layouts time)
# Where vestan leans on what a library does: the readers, ArviZ, SciPy, Dask and figures.
LIBRARIES = tests/model tests/test_layers.py tests/test_interrupts.py tests/trial tests/results \
	tests/reporting/test_contents.py::test_reproduce_runs_on_a_users_file_and_resumes \
	$(patsubst %,tests/analysis/test_%.py,agreement conclusions program_names workers) \
	tests/analysis/test_loo.py::test_subjects_with_no_contacts_are_not_warned_of

.PHONY: demo test test-quick test-lowest test-newest test-ci test-slow lint benchmark reports setup

# The program compiles while pip installs the rest. If that fails, the demo tries again and says why.
demo: .venv/started
	$(BIN)/python -m vestan.engines.general.builds & \
	nice $(MAKE) --no-print-directory .venv/runs && wait
	$(BIN)/vestan demo

test-quick: .venv/installed
	CMDSTAN=none $(PYTEST) -m "not slow and not ci and not stan" $(QUICK)

test: setup
	$(PYTEST) $(NO_HANG) --dist loadfile

test-ci: setup
	VESTAN_TEST_ALL=1 $(PYTEST) $(NO_HANG) --dist loadfile -m "not slow"

test-lowest test-newest: test-%: setup
	python=$$(.ci/install-python $*) && \
	OPENBLAS_NUM_THREADS=1 "$$python" -m pytest --numprocesses 2 $(NO_HANG) --dist loadfile $(LIBRARIES)

test-slow: setup
	$(PYTEST) -m slow

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup
	$(BIN)/python -m benchmarks.whole_fits
	$(BIN)/python -m benchmarks.side_by_side
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.threads
	$(BIN)/python -m benchmarks.option_costs
	$(BIN)/python -m benchmarks.without_cpp
	$(BIN)/python -m benchmarks.latent_counts

reports: setup
	$(BIN)/python -m benchmarks.reproduction $(WORK)/reproduction
	$(BIN)/python -m benchmarks.robustness $(WORK)/robustness
	$(BIN)/python -m benchmarks.three_engines $(WORK)/engines
	$(BIN)/python -m benchmarks.calibration $(WORK)/calibration

setup: .venv/installed
	$(BIN)/vestan setup

.venv/started: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("vestan needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(PIP) filelock platformdirs py-rattler
	touch $@

.venv/runs: .venv/started
	@echo "Installing vestan and the Python packages that it needs"
	$(PIP) --editable .
	touch $@

.venv/installed: .venv/started
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
