PYTHON ?= python3
BIN := .venv/bin
PROJECT := --quiet --constraint constraints.txt --editable '.[dev]'
# Parts of libraries that are not worth compiling ahead. Others hold files for a newer Python, which fail.
UNUSED := tests? testing examples fontTools mypyc? pip setuptools transformers torch/_inductor \
	onnxruntime/(quantization|tools) ray/(data|llm|rllib|serve|train|tune) sympy/(physics|stats)
# The tests start a hundred processes, and each would compile our source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo model federation bench docs reference ruff lint check test pytest-quick pytest

setup: .venv/installed

# pip fetches PyTorch, so that its configuration chooses the build. uv installs the rest a minute sooner than
# pip would, but does not read that configuration: behind a mirror that only pip knows, pip takes over.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --no-deps --constraint constraints.txt torch uv
	$(BIN)/uv pip install --python $(BIN)/python $(PROJECT) || $(BIN)/pip install --no-compile $(PROJECT)
	$(BIN)/python -m compileall -qq -j 0 -x '/($(subst $() ,|,$(UNUSED)))/' .venv/lib fedapnea/* || true
	touch $@

demo: setup
	$(BIN)/fedapnea demo --out runs/demo --force

federation: setup
	rm -rf runs/federation
	PATH="$(abspath $(BIN)):$$PATH" examples/federation.sh runs/federation

# Trains the shipped models again. DATA holds the folders apnea-ecg, hugcdn, slpdb and ucddb.
model: setup
	$(BIN)/python -m fedapnea.simulation.shipped $(DATA)
	$(BIN)/python -m fedapnea.simulation.shipped.graph
	$(BIN)/python -m fedapnea.simulation.shipped.public_starts $(DATA)

# Prints the table of speed in docs/results.md. DATA, which is optional, holds the folder apnea-ecg.
bench: setup
	$(BIN)/python -m benchmarks.speed $(if $(DATA),--data $(DATA))

docs: setup
	$(BIN)/mkdocs build

# Rewrites the pages of docs/reference/ that are generated from the code.
reference: setup
	$(BIN)/python -m docs.tools.reference

ruff: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

lint: ruff
	$(BIN)/mypy
	$(BIN)/lint-imports

# mypy uses one core, so these two run it beside the tests. A failure of either fails the target.
check: setup
	$(MAKE) --jobs 2 lint pytest-quick

test: setup
	$(MAKE) --jobs 2 pytest lint docs

pytest-quick: ruff
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

# More workers than cores, because the tests of servers spend much of their time waiting.
pytest: ruff
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder
