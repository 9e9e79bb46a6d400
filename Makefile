PYTHON ?= python3
BIN := .venv/bin
DEMO := sbrtf-demo/sample

.PHONY: demo test lint bench weights

demo: .venv/.installed
	$(BIN)/sbrtf ingest sample_data --store $(DEMO)/store
	$(BIN)/sbrtf detect --store $(DEMO)/store --out $(DEMO)/run
	$(BIN)/sbrtf evaluate $(DEMO)/run
	$(BIN)/sbrtf report $(DEMO)/run

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

weights: .venv/.installed-dev
	$(BIN)/python -m benchmarks.weights

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
