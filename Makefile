# `make demo` and `make test` do all their own set-up. PYTHON must be 3.12 or newer.
PYTHON ?= $(shell for p in python3 python3.12 python3.13 python3.14; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
BIN = .venv/bin
# Something of every layer, from the readers to the command line, and no long sampling.
QUICK = tests/product/test_structure.py tests/product/test_saved_files.py \
	tests/data/test_container.py tests/data/test_layouts.py tests/data/test_realize.py \
	tests/core/test_distributions.py tests/core/test_moments.py \
	tests/core/test_families.py::test_filter_is_the_papers_recursion \
	tests/core/test_families.py::test_a_hundred_assets_score_as_in_scipy \
	tests/core/test_fitting.py::test_one_asset_matches_scipy_in_estimates_and_both_errors \
	tests/core/test_pymc.py::test_fit_reports_what_find_map_returns \
	tests/forecasters/test_pool.py::test_a_pool_is_the_weighted_mean_of_its_members \
	tests/risk/test_risk.py tests/risk/test_report.py \
	tests/comparison/test_backtest.py::test_losses_by_hand \
	tests/product/test_plots.py::test_fan_chart \
	tests/product/test_commands.py::test_a_saved_fit_forecasts_from_newer_data \
	tests/product/test_manual.py::test_links_lead_somewhere

.PHONY: demo test quick lint docs notebooks

demo: .venv/.installed
	$(BIN)/bayescaw demo

test: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder

quick: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 BAYESCAW_DATA= $(BIN)/pytest -n auto --maxprocesses 4 \
		--dist loadfile $(QUICK)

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
