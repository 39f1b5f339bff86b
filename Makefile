PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# The tested versions. `make test PINS=` takes the newest that pyproject.toml admits.
PINS ?= constraints.txt
INSTALL = $(BIN)/python -m pip install --quiet $(if $(PINS),--constraint $(PINS)) --editable
PYTEST = $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test test-slow test-manual coverage lint notebooks docs pins

demo: $(VENV)/.installed  ## Fit the synthetic survey, and write output/demo/brief.html
	$(BIN)/bayes-ppo demo --out output/demo

test: $(VENV)/.dev  ## The quick tests
	$(PYTEST) -m "not slow and not manual"

test-slow: $(VENV)/.jax
	$(PYTEST) -m slow

test-manual: $(VENV)/.dev  ## Run the examples in the README and docs, and the notebooks
	$(PYTEST) -m manual

coverage: $(VENV)/.jax  ## List the branches that no test takes
	$(PYTEST) --cov

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.dev  ## Refresh the notebooks' saved outputs
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

docs: $(VENV)/.docs  ## Build the manual into site/. Any warning, such as a broken link, fails it
	$(BIN)/sphinx-build --quiet -W --keep-going -E -c docs -d build/doctrees . site

pins:  ## Pin the newest versions, for every platform. It needs uv
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --upgrade --quiet \
		--no-annotate --custom-compile-command "make pins" --output-file constraints.txt

$(VENV)/pyvenv.cfg:
	$(PYTHON) -c 'import sys; sys.exit("bayes_ppo needs Python 3.11 or later: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(PINS) | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	touch $@

$(VENV)/.dev $(VENV)/.docs: pyproject.toml $(PINS) | $(VENV)/pyvenv.cfg
	$(INSTALL) '.[$(subst .,,$(@F))]'
	touch $@ $(VENV)/.installed

$(VENV)/.jax: $(VENV)/.dev
	$(INSTALL) '.[jax]'
	touch $@
