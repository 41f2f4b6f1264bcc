PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test regress test-slow test-ros2 lint picture bench

run: .venv/installed
	$(BIN)/python run_scenario.py tour $$($(BIN)/python -m driftlab.display.viewer.display && echo --view)

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2

regress: .venv/installed
	$(BIN)/python run_scenario.py regress --junit runs/regress.xml

# The Monte Carlo checks that are too long for regress, and installation into new environments.
test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -m slow

# In a network namespace of their own, where only loopback is up, so that no real robot hears them.
test-ros2: .venv/installed-ros2
	ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST unshare --net $$([ $$(id -u) = 0 ] || echo --map-root-user) \
	    $(BIN)/python tests/support/with_loopback.py -m pytest -m ros2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

picture: .venv/installed
	rm -f docs/tour.png
	$(BIN)/python run_scenario.py tour --set duration_s=33 --capture docs/tour.png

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
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml requirements.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed

.venv/installed-ros2: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --editable '.[ros2]'
	@touch $@
