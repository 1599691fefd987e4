PYTHON ?= python3
JOBS ?= 2
VENV := .venv
BIN := $(VENV)/bin
CHECKED := build/checked
OLDEST := build/oldest

.PHONY: build demo test test-oldest soak lint sanitize wheel-check bench figures clean

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml setup.py $(wildcard kernels/*/*) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# The extras of pyproject.toml, without building the kernels again.
$(VENV)/.with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))\
	['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@

build: $(VENV)/.built

demo: build
	$(BIN)/fracdde sweep seir --vary alpha=0.5:1:101 --vary tau=0:3:101 -o map.h5 --plot map.png

test: build $(addprefix $(VENV)/.with-,dev cluster xarray)
	$(BIN)/pytest -q -n $(JOBS)

# The same tests and kernels, with each dependency at its lower bound.
test-oldest: build
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python tests/lower_bounds.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/pip install --quiet --requirement $(OLDEST)/requirements.txt
	PYTHONPATH="$(CURDIR)" $(OLDEST)/bin/python -m pytest -q -n $(JOBS)

soak: test-oldest $(addprefix $(VENV)/.with-,dev cluster xarray bench)
	$(BIN)/pytest -q -n $(JOBS) -m soak -rP

lint: build $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The kernels' tests, on a copy built with bounds checks and AddressSanitizer (Linux, GCC).
sanitize: build $(VENV)/.with-dev
	FRACDDE_CHECKED=1 $(BIN)/python setup.py --quiet build --build-base $(CHECKED) --build-lib $(CHECKED)/lib
	cp -r tests pyproject.toml $(CHECKED)/lib
	cd $(CHECKED)/lib && ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	$(abspath $(BIN))/python -m pytest -q -n $(JOBS) tests/compiler tests/kernels tests/solvers tests/equilibria tests/analysis tests/verdicts

wheel-check: $(VENV)/.with-dev
	bash .ci/check-wheel $(abspath $(BIN))/python

# BENCH=--tiny runs each benchmark once at a small size, and leaves the docs and BrainPy alone.
bench: build $(addprefix $(VENV)/.with-,dev bench $(if $(BENCH),,brainpy))
	$(BIN)/python -m benchmarks.run $(BENCH)

figures: build
	for script in examples/*.py; do $(BIN)/python $$script docs/figures || exit; done
	rm -f build/readme-map.h5 && mkdir -p build
	$(BIN)/fracdde sweep seir --vary alpha=0.5:1:101 --vary tau=0:3:101 -o build/readme-map.h5 --plot docs/figures/map.png

clean:
	rm -rf $(VENV) build dist *.egg-info fracdde/_kernels/*.so
