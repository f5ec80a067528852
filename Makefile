PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OUT ?= results
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: install reproduce gallery test test-install test-oldest lint bench bench-long coverage clean

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(PIP) -e '.[$*]'
	@touch $@

reproduce: install
	$(BIN)/sdeint-cli reproduce -o $(OUT)

gallery: install
	$(BIN)/sdeint-cli run experiments/gallery/*.yaml --force -o $(OUT)/gallery

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto

test-install:
	.ci/install-check

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet -e '.[test]' \
	  $$(sed -n '/^dependencies/,/^cluster/s/.*"\([a-z]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml)
	.venv-oldest/bin/python -m pytest -q -n auto

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The peers are no dependencies of ours, so they get an environment of their own.
.venv-bench/.installed: pyproject.toml benchmarks/peers.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --only-binary heyoka -e . -r benchmarks/peers.txt
	@touch $@

bench: .venv-bench/.installed
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 \
	  .venv-bench/bin/python -m benchmarks.speed

bench-long: $(VENV)/.test
	$(BIN)/python -m benchmarks.long_runs

coverage: install
	$(BIN)/python -m benchmarks.coverage

clean:
	rm -rf .venv* .hypothesis .*_cache
