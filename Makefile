PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
RUNNABLE := $(VENV)/.runnable
CHECK_PLATFORM := $(PYTHON) -I nashflock/platforms.py
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# PyPSA needs netCDF4, which has no wheel for macOS 14 or older. Without it, one slow test is skipped.
ifeq ($(shell uname -s),Darwin)
EXTRAS ?= dev,ray,pettingzoo,pyblp
else
EXTRAS ?= dev,ray,pettingzoo,pyblp,pypsa
endif
# A file's tests may share a cluster, so they stay in one process. tests/support/durations.py orders the files.
PYTEST := $(BIN)/pytest --dist loadfile --no-loadscope-reorder
BENCHMARKS ?= newton whole_run speedup round_cost stalls many_workers first_price lemke_howson open_es scaling \
	play_costs whole_commands demo many_players finite_games

# The demo and the tests start many processes, and the first must be free to write bytecode for the others.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-quick test-slow test-system test-long test-markets lint proto accuracy ranges moves \
	generated reproduce bench soak

# The other targets leave each module to be compiled at its first import. Like pip, this passes over files that fail.
install: $(INSTALLED)
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib || true

$(RUNNABLE): pyproject.toml constraints.txt
	@$(CHECK_PLATFORM)
	sh deploy/quick_install.sh $(PYTHON) $(VENV)
	touch $@

$(INSTALLED): pyproject.toml constraints.txt
	@$(CHECK_PLATFORM)
	sh deploy/quick_install.sh $(PYTHON) $(VENV) $(EXTRAS)
	touch $(RUNNABLE) $@

$(VENV)/.bench: $(INSTALLED)
	$(PIP_INSTALL) --editable '.[bench]'
	touch $@

demo: $(RUNNABLE)
	$(BIN)/nashflock solve blotto --workers 2

test: $(INSTALLED)
	$(PYTEST) -m "not system and not slow" --numprocesses 2 $(PYTEST_ARGS)

test-quick: $(INSTALLED)
	$(PYTEST) -m "quick and not system and not slow" --numprocesses 2 $(PYTEST_ARGS)

# Many of these tests mostly wait, so it takes three processes to keep two cores busy.
test-slow: $(INSTALLED)
	$(PYTEST) -m slow --numprocesses 3 $(PYTEST_ARGS)

test-system: $(INSTALLED)
	$(PYTEST) -m system --numprocesses 3 $(PYTEST_ARGS)

test-long: $(INSTALLED)
	$(PYTEST) -m "slow or system" --numprocesses 3 $(PYTEST_ARGS)

test-markets: $(INSTALLED)
	$(BIN)/pytest tests/full_size --numprocesses 2 --timeout 1200 $(PYTEST_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python proto/generate.py --check

proto: $(INSTALLED)
	$(BIN)/python proto/generate.py

accuracy: $(INSTALLED)
	$(if $(ARGS),,$(BIN)/python benchmarks/small_budgets.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/standard_games.py)
	$(BIN)/python benchmarks/accuracy.py $(ARGS)

ranges: $(INSTALLED)
	$(if $(ARGS),,$(BIN)/python benchmarks/statistic_ranges.py)
	$(BIN)/python benchmarks/ranges.py $(ARGS)

moves: $(INSTALLED)
	$(BIN)/python benchmarks/move_accuracy.py
	$(BIN)/python benchmarks/move_gaps.py --black-box --max-payoffs 20000
	$(BIN)/python benchmarks/push.py

generated: $(INSTALLED)
	$(BIN)/python benchmarks/generated.py $(ARGS)

reproduce: $(INSTALLED)
	$(BIN)/python benchmarks/reproduce.py $(ARGS)

bench: $(VENV)/.bench
	set -e; for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py; done

soak: $(INSTALLED)
	$(BIN)/python benchmarks/soak.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/pool_memory.py
