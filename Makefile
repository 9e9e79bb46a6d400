PYTHON ?= python3
BIN := .venv/bin
DEMO := sbrtf-demo/sample
LOWEST := .venv/lowest
PARALLEL ?= --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all test-lowest lint docs bench weights

demo: .venv/.installed
	$(BIN)/sbrtf ingest sample_data --store $(DEMO)/store
	$(BIN)/sbrtf detect --store $(DEMO)/store --out $(DEMO)/run
	$(BIN)/sbrtf evaluate $(DEMO)/run
	$(BIN)/sbrtf report $(DEMO)/run

test: .venv/.installed-dev
	$(BIN)/pytest $(PARALLEL) -m "not long"

test-all: .venv/.installed-dev
	$(BIN)/pytest $(PARALLEL)

# The tests, on the oldest release of each dependency that pyproject.toml allows. The test tools are the newest that fit.
test-lowest: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(PYTHON) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[cluster]'
	$(BIN)/uv pip freeze --quiet --python $(LOWEST) --exclude-editable > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt --editable '.[dev]'
	$(LOWEST)/bin/pytest $(PARALLEL)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/python docs/generate.py

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(PARTS) $(if $(ROADS),--roads "$(ROADS)")

weights: .venv/.installed-dev
	$(BIN)/python -m benchmarks.weights --roads "$(or $(ROADS),$(error Name a folder of roads: make weights ROADS=DIR))"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
