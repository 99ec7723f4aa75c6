PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: course test lint book

course: .venv/course-installed
	$(BIN)/jupyter lab --notebook-dir=notebooks notebooks/00-start-here.ipynb $(LAB_OPTIONS)

# Cells of one notebook share a kernel, so tests are shared out by file.
test: .venv/tools-installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --nbval --nbval-current-env -n auto --maxprocesses 4 --dist loadfile -ra

lint: .venv/tools-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy epicore

book: .venv/tools-installed
	$(BIN)/sphinx-build -W --keep-going -q -c docs -d docs/_build/doctrees . docs/_build/html

.venv/course-installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -r requirements.txt -e .
	touch $@

.venv/tools-installed: .venv/course-installed requirements-dev.txt
	$(BIN)/python -m pip install -r requirements-dev.txt
	touch $@
