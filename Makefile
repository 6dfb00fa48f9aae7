PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: setup run test drills bench accuracy scatter lint docs gallery

setup: $(INSTALLED)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fieldfit needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(INSTALLED): requirements.lock pyproject.toml | $(BIN)/python
	@echo "Installing the pinned packages into .venv"
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

# Each run takes the first free folder of out/run-1, out/run-2, ...
run: setup
	@number=1; while [ -e "out/run-$$number" ]; do number=$$((number + 1)); done; set -x; \
	$(BIN)/fieldfit run robust-quick $(if $(DATA),--data "$(DATA)") --out "out/run-$$number"

# Two workers share the groups that tests/conftest.py makes. ARGS=-n0 runs in one process.
test: setup
	scripts/offline $(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

# The manual, as site/index.html. A broken link is an error.
docs: setup
	$(BIN)/mkdocs build

# Runs the manual's examples. ARGS="--update soil" rewrites that page's outputs and pictures.
gallery: setup
	scripts/offline $(BIN)/python scripts/gallery.py $(ARGS)

# Slow checks of faults and clusters. DRILL=WORD runs those whose name holds the word.
drills: setup
	scripts/offline $(BIN)/python -m pytest drills --verbose $(if $(DRILL),-k "$(DRILL)") $(ARGS)

# ROWS="gp map" runs only those benchmarks; BENCH_SHARE=0.25 takes a quarter of the data sets.
bench: setup
	$(BIN)/python -m pip install --quiet --no-deps gpboost==1.8.0
	scripts/offline $(BIN)/python -m benchmarks $(ROWS)

# ROWS="coverage maps" measures only those; ARGS="--model matern --sets 200" passes flags.
accuracy: setup
	$(BIN)/python -m benchmarks.accuracy $(ROWS) $(ARGS)

scatter: setup
	scripts/build_scatter $(BIN)/python

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
