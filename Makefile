PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)

# What `make quick` runs: the promises to users, every job against the truth, and the loop.
QUICK := tests/test_promises.py tests/api/test_every_job.py tests/learning/test_loop.py \
	tests/problem/test_problem.py tests/sampling tests/estimation/test_pooling.py

.PHONY: demo quick test lab docs lint install system-packages

demo: install  ## Solve the hydrogen tank on a local Dask cluster
	rm -rf $(VENV)/demo.store
	$(BIN)/alsys run examples/hydrogen_tank/study.toml --workers 2 --store $(VENV)/demo.store

quick: lint  ## Lint, and run the tests that matter most, in under two minutes
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(QUICK) $(ARGS)

test: install system-packages
	$(BIN)/pytest -n 4 --dist loadgroup $(ARGS)

lab: install  ## Open the notebooks
	PATH="$(abspath $(BIN)):$$PATH" jupyter-lab notebooks

docs: install  ## Build the manual into site/; any warning is an error
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q alsys_dask
	touch $@

# Without apt-get or the right to use it, the tests that need these programs are skipped.
system-packages:
	-@command -v ccx >/dev/null && command -v chromium >/dev/null \
		 && test -x /usr/sbin/slurmctld && test -d /usr/lib/python3/dist-packages/mpi4py \
		 || $(AS_ROOT) .ci/install-packages
