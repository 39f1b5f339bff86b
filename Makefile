PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-manual lint notebooks docs

demo: $(VENV)/.installed  ## Fit the synthetic survey, and write output/demo/brief.html
	$(BIN)/bayes-ppo demo --out output/demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal

test-manual: $(VENV)/.dev  ## Run the examples in the README and docs, and the notebooks
	$(BIN)/pytest -n auto -m manual

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.dev  ## Refresh the notebooks' saved outputs
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

docs: $(VENV)/.docs  ## Build the manual into site/. Any warning, such as a broken link, fails it
	$(BIN)/sphinx-build --quiet -W --keep-going -E -c docs -d build/doctrees . site

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit("bayes_ppo needs Python 3.11 or later: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.installed
