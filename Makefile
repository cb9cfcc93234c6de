PYTHON ?= python3
VENV ?= .venv
DATA ?= data
SEEDS ?= 5000
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
# One worker more than there are cores, since tests also wait.
PYTEST = $(BIN)/pytest --numprocesses $$(($$(nproc) + 1)) --dist loadfile --no-loadscope-reorder \
	--ignore tests/containers --ignore tests/cluster
SOURCES := pyproject.toml constraints.txt setup.py $(shell find coldspin -path "*/csrc/*")

# Tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
export PIP_DISABLE_PIP_VERSION_CHECK = 1
# Most of what pip would compile is never imported.
export PIP_COMPILE = false

.PHONY: demo run test test-long test-fresh test-rest test-rest-busy test-rest-waiting test-soak \
	test-cluster test-swift test-machines images test-containers test-oldest test-quiet test-kernel \
	lint bench clean

demo: $(VENV)/.run
	$(BIN)/coldspin demo $(ARGS)

run: $(VENV)/.run
	$(BIN)/coldspin serve --data $(DATA) $(ARGS)

test: $(VENV)/.test
	$(PYTEST) -m "not long" $(ARGS)

test-long: $(VENV)/.test
	$(PYTEST) -m long $(ARGS)

test-fresh: $(VENV)/.test
	$(BIN)/python -m tests.simulation.run --fresh $(SEEDS) $(ARGS)

# What CI leaves out, in two lanes: one that computes, and one that mostly waits.
test-rest: $(VENV)/.test
	$(MAKE) --keep-going --jobs 2 test-rest-busy test-rest-waiting

test-rest-busy:
	$(MAKE) --keep-going --jobs 1 test-long test-fresh test-soak test-oldest test-kernel

test-rest-waiting:
	$(MAKE) --keep-going --jobs 1 test-cluster test-quiet test-swift test-machines

test-soak: $(VENV)/.test
	$(BIN)/python -m tests.service.kills 100
	$(BIN)/python -m tests.service.growth
	$(BIN)/python -m tests.store.fuzz 20000

test-cluster: $(VENV)/.test
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(or $(ARGS),tests/cluster)

test-swift: $(VENV)/.test
	$(BIN)/python -m tests.cluster.functional $(ARGS)

test-machines: $(VENV)/.test
	$(BIN)/pytest tests/containers/machines.py $(ARGS)

images: $(VENV)/.test
	$(BIN)/python -m tests.containers.images

test-containers: $(VENV)/.test
	$(BIN)/pytest tests/containers $(ARGS)

test-oldest: $(OLDEST)/.test
	$(MAKE) test BIN=$(OLDEST)/bin --old-file $(VENV)/.test

test-quiet: $(VENV)/.test
	$(BIN)/python -m tests.shelf.quiet $(ARGS)

test-kernel: $(VENV)/.test
	$(BIN)/python -m tests.shelf.guest $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.codec
	$(BIN)/python -m benchmarks.policy
	$(BIN)/python -m benchmarks.daemon
	$(BIN)/python -m benchmarks.s3
	$(BIN)/python -m benchmarks.footprint

clean:
	rm -rf $(VENV) build *.egg-info
	find coldspin -name "*.so" -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.test: EXTRAS := [test,lint,cluster]
$(VENV)/.bench: EXTRAS := [bench]
$(VENV)/.run $(VENV)/.test $(VENV)/.bench: $(SOURCES) | $(BIN)/python
	@echo "Installing coldspin and what it needs into $(VENV) ..."
	@# The pip that comes with Python 3.11 takes twice as long.
	$(BIN)/pip install --quiet --constraint constraints.txt pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(EXTRAS)'
	touch $@

# In the environment, the constraints also hold for the build's own requirements.
$(OLDEST)/.test: $(SOURCES) tests/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) tests/oldest.py > $(OLDEST)/constraints.txt
	PIP_CONSTRAINT=$(abspath $(OLDEST))/constraints.txt $(OLDEST)/bin/pip install --quiet --editable '.[test]'
	touch $@
