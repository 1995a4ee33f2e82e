PYTHON ?= python3
BIN := .venv/bin
# The tests start a hundred processes, and each would compile our source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo model federation bench docs reference lint check test test-extended

setup: .venv/installed

# pip would compile the libraries on one core, their own tests included. A few hold files for a newer Python.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x '/(tests?|testing|examples|rllib|transformers/models)/' .venv/lib || true
	touch $@

demo: setup
	$(BIN)/fedapnea demo --out runs/demo --force

federation: setup
	rm -rf runs/federation
	PATH="$(abspath $(BIN)):$$PATH" examples/federation.sh runs/federation

# Trains the shipped models again. DATA holds the folders apnea-ecg, hugcdn, slpdb and ucddb.
model: setup
	$(BIN)/python -m fedapnea.simulation.shipped $(DATA)
	$(BIN)/python -m fedapnea.simulation.shipped.public_starts $(DATA)

# Prints the table of speed in docs/results.md. DATA, which is optional, holds the folder apnea-ecg.
bench: setup
	$(BIN)/python -m benchmarks.speed $(if $(DATA),--data $(DATA))

docs: setup
	$(BIN)/mkdocs build

# Rewrites the pages of docs/reference/ that are generated from the code.
reference: setup
	$(BIN)/python -m docs.tools.reference

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow and not extended"

# More workers than cores, because the tests of servers spend much of their time waiting.
test: lint docs
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "not extended"

test-extended: setup
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m extended
