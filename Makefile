PYTHON ?= python3
BIN := .venv/bin

# The processes that run tests: a number, or one for each core, up to eight.
JOBS ?= logical

# Each process has a core to itself, so more maths threads would only wait for one.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 OPENCV_FOR_THREADS_NUM=1 $(BIN)/python -m pytest
IN_PARALLEL := --numprocesses $(JOBS) --maxprocesses 8 --dist loadgroup
REGRESS_FULL := $(BIN)/python run_scenario.py regress --full --out runs/regress-full \
    --junit runs/regress-full.xml
# The tests start Python hundreds of times. It compiles each module once, at its first import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run kernels test test-slow test-full test-ros2 regress regress-full lint docs picture bench

run: .venv/installed
	$(BIN)/python run_scenario.py tour $$($(BIN)/python -m driftlab.display.viewer.display && echo --view)

kernels: .venv/installed-dev
	$(BIN)/python -m tests.support.compiling

test: kernels
	$(PYTEST) $(IN_PARALLEL)

test-slow: kernels
	$(PYTEST) $(IN_PARALLEL) -m slow --durations 15

# The tests run even if a limit is missed. They start their own workers, and reuse regress's runs.
test-full: kernels
	$(REGRESS_FULL); status=$$?; $(PYTEST) -m full && exit $$status

# In a network namespace of their own, where only loopback is up, so that no real robot hears them.
test-ros2: .venv/installed-ros2
	ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST unshare --net $$([ $$(id -u) = 0 ] || echo --map-root-user) \
	    $(BIN)/python tests/support/with_loopback.py -m pytest -m ros2

regress: .venv/installed
	$(BIN)/python run_scenario.py regress --junit runs/regress.xml

regress-full: .venv/installed
	$(REGRESS_FULL)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python -m tools.manual.reference
	$(BIN)/mkdocs build

picture: .venv/installed
	rm -f docs/tour.png
	$(BIN)/python run_scenario.py tour --set duration_s=33 --capture docs/tour.png
	$(BIN)/python -m tools.manual.pictures

bench: .venv/installed-dev .venv-peers/installed
	$(BIN)/python -m benchmarks $(PARTS)

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	@touch $@

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
	    "Driftlab needs Python 3.11 or later; name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/installed: pyproject.toml requirements.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	@touch $@

.venv/installed-dev: pyproject.toml requirements.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/installed

.venv/installed-ros2: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[ros2]'
	@touch $@
