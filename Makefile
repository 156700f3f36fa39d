PYTHON ?= python3
BIN := .venv/bin

.PHONY: study test verify test-oldest lint docs bench

study:
	$(PYTHON) make.py study

test:
	$(PYTHON) make.py test

# The long statistical checks, and those on clusters and under Wine.
verify:
	$(PYTHON) make.py test -m slow

# All of those tests, with each dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^\[project\]/,/^dev/s/.*"\([a-z][a-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml >.venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --requirement .venv-oldest/pins --editable '.[dev]'
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -n 3 --dist loadgroup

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

.venv/installed: pyproject.toml
	$(PYTHON) make.py install
	touch $@

.venv/installed-dev: pyproject.toml
	$(PYTHON) make.py install dev
	touch $@
