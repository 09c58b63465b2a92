PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# glibc would hand freed arrays back to the system, and fetch them again page by page.
KEEP_MEMORY := MALLOC_TRIM_THRESHOLD_=1000000000 MALLOC_MMAP_THRESHOLD_=33554432
# The tests run in parallel processes already, so NumPy gets one thread in each.
IN_PARALLEL := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
PYTEST := $(KEEP_MEMORY) OMP_NUM_THREADS=1 $(BIN)/python $(IN_PARALLEL)
FLOORS ?= build/floors

.PHONY: install demo test test-slow test-floors test-all lint format bench notebooks reference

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

# PyPI has no old torch for the CPU alone, so this environment starts from conda-forge.
$(FLOORS)/.installed: pyproject.toml scripts/floors.py
	@command -v micromamba > /dev/null || { echo "make test-floors needs micromamba"; exit 1; }
	mkdir -p $(dir $(FLOORS))
	$(PYTHON) -m scripts.floors --conda > $(FLOORS)-conda.txt
	$(PYTHON) -m scripts.floors > $(FLOORS)-pip.txt
	micromamba create --yes --quiet --prefix $(abspath $(FLOORS)) --channel conda-forge --file $(FLOORS)-conda.txt
	$(FLOORS)/bin/python -m pip install --quiet --only-binary :all: --no-compile -r $(FLOORS)-pip.txt pytest pytest-xdist
	touch $@

# Old libraries draw deprecation warnings from their own newer dependencies. Wheels must not
# load the system's C++ library before torch loads its newer one.
test-floors: $(FLOORS)/.installed
	$(KEEP_MEMORY) OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath $(FLOORS))/kernels \
		LD_LIBRARY_PATH=$(abspath $(FLOORS))/lib \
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
	$(BIN)/python -m scripts.readme_picture

reference: install
	$(BIN)/python -m scripts.write_reference

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks
