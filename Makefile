PYTHON ?= python3
BIN := .venv/bin

.PHONY: study test verify test-oldest lint docs bench

study: .venv/installed
	$(BIN)/jstl run paper --out paper.zarr
	$(BIN)/jstl summary paper.zarr --where occasions=10 --where survival=0.9 --where capture=0.9 --where retention=0.2

# Three processes suit two cores, since the tests on SLURM mostly wait.
# Test processes whose BLAS threads fight for the cores take much longer.
test verify test-oldest: export OPENBLAS_NUM_THREADS = 1

test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist loadgroup -m "not slow"

# The long statistical checks, and those on clusters.
verify: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist loadgroup -m slow

# All of those tests, with each dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^\[project\]/,/^dev/s/.*"\([a-z][a-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml >.venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --requirement .venv-oldest/pins --editable '.[dev]'
	.venv-oldest/bin/pytest -n 3 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports --no-logo

docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

bench: .venv/installed-dev
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(PARTS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jstl needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
