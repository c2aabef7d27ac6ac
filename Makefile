PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-docs lint docs images validate bench test-oldest

demo: .venv/ready
	$(BIN)/smpsim reproduce kim1987 --out results/kim1987

test: .venv/ready
	$(BIN)/python -m compileall -q smpsim estimators experiments
	$(BIN)/pytest -q -n 2 --dist worksteal

test-docs: .venv/ready
	$(BIN)/pytest -q -n 2 --dist worksteal -m examples tests

lint: .venv/ready
	$(BIN)/python -m pip install -q -e ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy tests/typed_usage.py
	$(BIN)/lint-imports

docs: .venv/ready
	$(BIN)/python -m pip install -q -e ".[docs]"
	$(BIN)/sphinx-build -q -W --keep-going -c docs . build/docs

images: .venv/ready
	PATH=$(abspath $(BIN)):$$PATH $(BIN)/python docs/draw_images.py

validate: .venv/ready
	$(BIN)/pytest -q -s -m validation tests

bench: .venv/ready
	$(BIN)/python -m pip install -q -e ".[bench]"
	$(BIN)/python benchmarks/run.py $(ONLY)

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install -q -c .venv-oldest/constraints.txt -e ".[test]"
	.venv-oldest/bin/pytest -q -n 2 --dist worksteal

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[test]"
	touch $@
