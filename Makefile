PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Packages are installed without bytecode, so each module must keep its own when first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test soak lint bench

demo: $(VENV)/has-plot
	$(BIN)/python examples/demo.py

# Left to themselves, the two test processes would each compile the same kernels.
test: $(VENV)/has-test
	$(BIN)/binlsq precompile
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

soak: $(VENV)/has-test
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q -n 2 tests/solver tests/search tests/special
	$(BIN)/python tests/soak.py

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
