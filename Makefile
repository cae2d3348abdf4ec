PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test docs test-lowest benchmarks figures

demo: .venv/.package
	$(BIN)/hamlearn simulate tfim --qubits 80 --shots 100000

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 --dist worksteal --durations=10

docs: .venv/.dev
	$(BIN)/python -m docs.generate
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going --conf-dir docs --doctree-dir build/doctrees . build/html

test-lowest: .venv-lowest/.dev
	.venv-lowest/bin/pytest -n 2 --dist worksteal

benchmarks: .venv/.dev
	$(BIN)/python -m benchmarks

figures: .venv/.dev
	$(BIN)/python -m benchmarks.figures --record

.venv/.package: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.package
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv-lowest/.dev: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[test]"
	touch $@
