# `make demo` and `make test` do all their own set-up. PYTHON must be 3.12 or newer.
PYTHON ?= $(shell for p in python3 python3.12 python3.13 python3.14; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
BIN = .venv/bin

.PHONY: demo test quick lowest lint docs notebooks

demo: .venv/.installed
	$(BIN)/bayescaw demo

test: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder

quick: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 BAYESCAW_DATA= $(BIN)/pytest -n auto --maxprocesses 4 \
		--dist loadfile -m quick

# The quick tests, or those of TESTS="...", at the lowest versions that pyproject.toml allows.
TESTS ?= -m quick
lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python build/lowest --resolution lowest-direct \
		--extra excel --extra r pyproject.toml > build/lowest/versions.txt
	$(BIN)/uv pip install --quiet --python build/lowest -c build/lowest/versions.txt -e ".[dev]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest \
		-W ignore::DeprecationWarning $(TESTS)

docs: .venv/.dev
	rm -rf docs/api build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/.dev
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "Python 3.12 or newer is needed: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]"
	touch $@ .venv/.installed
