# `make demo` and `make test` set themselves up in .venv. Pass flags with ARGS="…", and the demo's port with PORT=8080.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN = $(VENV)/bin

.PHONY: demo test test-oldest lint docs

demo: $(VENV)/.demo
	$(BIN)/asrsd demo --conveyors $(if $(PORT),--port $(PORT)) $(ARGS)

test: $(VENV)/.test $(VENV)/generator/installed
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

# In an environment of its own, with the oldest dependencies that pyproject.toml allows.
test-oldest:
	mkdir -p $(VENV)-oldest
	$(PYTHON) .ci/oldest.py > $(VENV)-oldest/constraints.txt
	$(MAKE) test VENV=$(VENV)-oldest CONSTRAINTS=$(VENV)-oldest/constraints.txt

docs: $(VENV)/.test
	$(BIN)/python -m docs.generate

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asrsd needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

# The generator of API clients needs an older typer than asrsd does, so it has an environment of its own.
$(VENV)/generator/installed: Makefile | $(BIN)/pip
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check openapi-python-client==0.29.1
	@touch $@

# One stamp for each extra that has been installed.
$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c $(CONSTRAINTS) -e '.[$*]'
	@touch $@
