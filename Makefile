PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
INSTALLED := .venv/installed
DEVELOPING := .venv/developing
# The tests start hundreds of Pythons, which should not each compile our source. And with tests on
# both cores, the idle threads of BLAS would only spin in the way.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile

.PHONY: demo serve test test-slow lint bench paper constraints

demo: $(INSTALLED)
	@$(BIN)/python scripts/demo.py

serve: $(INSTALLED)
	@$(BIN)/psiserve serve --port=$(PORT)

test: lint
	$(PYTEST) -m "not slow"

test-slow: $(DEVELOPING)
	$(PYTEST) -m slow

lint: $(DEVELOPING)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench ONLY=stages` runs one part.
bench: $(DEVELOPING)
	$(BIN)/python -m benchmarks $(ONLY)

# `make paper ONLY=nls-1d` runs one case.
paper: $(INSTALLED)
	$(BIN)/python -m benchmarks.paper $(ONLY)

constraints: $(DEVELOPING)
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The pinned packages need Python 3.11 to 3.14; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(DEVELOPING): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(INSTALLED)
