PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint

run: $(VENV)/.installed
	# The paper's method, and then the recommended one.
	$(BIN)/qpass compress sample_images/astronaut.png --rank 30 --passes 3 -o out/paper/ --force
	$(BIN)/qpass compress sample_images/astronaut.png --quality 70 -o out/recommended/ --force

# Compiling first saves each worker from compiling the same code.
# The workers fill the cores, so BLAS gets one thread.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q qpass_cli
	$(BIN)/qpass compile --quiet
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses logical --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
