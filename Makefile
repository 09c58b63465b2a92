PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# glibc would hand freed arrays back to the system, and fetch them again page by page.
KEEP_MEMORY := MALLOC_TRIM_THRESHOLD_=1000000000 MALLOC_MMAP_THRESHOLD_=33554432
# The tests run in parallel processes already, so NumPy gets one thread in each.
IN_PARALLEL := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# Tracing a layer for any length asks SymPy the same questions more often than its cache holds.
PYTEST := $(KEEP_MEMORY) SYMPY_CACHE_SIZE=200000 OMP_NUM_THREADS=1 $(BIN)/python $(IN_PARALLEL)
FLOORS ?= build/floors

.PHONY: install install-floors demo test test-slow test-floors test-all lint format bench notebooks features docs

install: $(VENV)/.dev

# One stamp for each extra, so that a change of dependencies installs again.
$(VENV)/.dev $(VENV)/.bench: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(subst .,,$(@F))]"
	touch $@

demo: install
	$(BIN)/python examples/demo.py

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow
	TIMBRE_TORCH_KERNELS=0 $(PYTEST) tests/release

install-floors: $(FLOORS)/.installed

$(FLOORS)/.installed: pyproject.toml scripts/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) -m scripts.floors > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --only-binary :all: --no-compile -r $(FLOORS)/floors.txt pytest pytest-xdist
	touch $@

# Old libraries draw deprecation warnings from their own newer dependencies.
test-floors: install-floors
	$(KEEP_MEMORY) OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath $(FLOORS))/kernels \
		$(FLOORS)/bin/python $(IN_PARALLEL) -W ignore::DeprecationWarning @tests/floors.txt

test-all: test test-slow test-floors

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: install
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

notebooks: install
	$(BIN)/python -m scripts.run_notebooks
	$(BIN)/python -m scripts.notebook_pictures

features: install
	$(BIN)/python -m scripts.list_features

# From nothing each time, so that no stale page hides a warning.
docs: install
	rm -rf build/site docs/reference/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/site/doctrees . build/site/html
	cp build/site/html/README.html build/site/html/index.html
	@echo "The manual is at build/site/html/index.html"

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks
