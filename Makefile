# Every target makes the virtual environment and builds the package if it has to.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
CYTHON := $(shell find src -name '*.pyx' -o -name '*.pxd')
OTHER_CYTHON := $(shell find tests examples -name '*.pyx')

# Without its cache, every process would compile SciPy, pandas and Matplotlib again.
unexport PYTHONDONTWRITEBYTECODE

# The requirements at one place in pyproject.toml. Asking pip for an extra would compile again.
requirements = $(BIN)/python -c 'import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))$(1), sep="\n")' > $@.txt \
	&& $(PIP) --requirement $@.txt && touch $@

.PHONY: demo test lint validate sanitize dist test-dist bench bench-compare vectorised docs clean

demo: $(VENV)/built $(VENV)/needs-plot
	$(BIN)/mcpy price examples/book.csv

# On the build that this processor picks, with each benchmark once and untimed. Then the kernels'
# own tests on the baseline. The tools are installed, and lint, while the package compiles.
KERNEL_TESTS := tests/test_mccore tests/test_mcpy/products/test_extremes.py \
	tests/test_mcpy/engine/test_sampling.py
PYTEST := $(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal
test: export OPENBLAS_NUM_THREADS = 1
test:
	@$(MAKE) --no-print-directory --jobs 2 $(VENV)/built lint $(VENV)/needs-bench
	$(PYTEST) -o faulthandler_timeout=120 --benchmark-disable tests bench
	MCCORE_ISA=baseline $(PYTEST) -m "not long and not one_build" $(KERNEL_TESTS)

lint: $(VENV)/needs-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	@$(BIN)/mypy & PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint $(CYTHON) $(OTHER_CYTHON); \
	linted=$$?; wait $$! && test $$linted = 0 && echo "cython-lint: no faults"

validate: $(VENV)/built $(VENV)/needs-test
	$(BIN)/pytest -q -s -m long
	for isa in $$(PYTHONPATH=tests $(BIN)/python -c 'import builds; print(*builds.OTHERS)'); do \
		MCCORE_ISA=$$isa $(PYTEST) || exit; done

# A checked build of its own, with GCC. Python is not instrumented, so the runtime is preloaded,
# and it does not free everything at exit, so leaks are not reported.
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
SANITIZED := PYTHONPATH="$(CURDIR)/build/sanitized/lib" ASAN_OPTIONS=detect_leaks=0 \
	UBSAN_OPTIONS=print_stacktrace=1 PYTHONMALLOC=malloc OPENBLAS_NUM_THREADS=1 \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)"
SANITIZE ?= $(KERNEL_TESTS) tests/test_mcpy/engine tests/test_mcpy/pricing/test_matrix.py \
	tests/test_mcpy/exercise/test_bounds.py tests/test_mcpy/exercise/test_contract_options.py \
	$(addprefix tests/test_mcpy/models/test_,market.py process.py short_rate.py) \
	tests/test_mcpy/fitting/test_futures.py tests/test_mcpy/market/test_surface.py \
	tests/test_conformance.py $(addprefix tests/test_mcpy/exercise/test_,switching.py policies.py) \
	$(addprefix tests/test_mcpy/sensitivities/test_,against_differences.py quote_vegas.py)
sanitize: $(VENV)/built $(VENV)/needs-test
	rm -rf build/sanitized/lib/mcpy
	MCCORE_CHECKED=1 CC=gcc CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" $(BIN)/python setup.py \
		--quiet build --build-base build/sanitized --build-lib build/sanitized/lib
	$(SANITIZED) $(BIN)/python -c 'import mccore; assert "sanitized" in mccore.block.__file__'
	$(SANITIZED) $(PYTEST) --capture=sys $(SANITIZE)
	$(SANITIZED) MCCORE_ISA=baseline $(PYTEST) --capture=sys $(KERNEL_TESTS)

# The wheel is built from the sdist. Python's own link flags could put its folder into the wheel.
# The modules need no library that Python does not, so auditwheel has nothing to patch.
dist: $(VENV)/needs-dist
	rm -rf dist build/dist src/*.egg-info/SOURCES.txt
	LDSHARED="$(CC) -shared -s" $(BIN)/pyproject-build --outdir build/dist
	$(BIN)/auditwheel repair --patcher none --wheel-dir dist build/dist/*.whl
	cp build/dist/*.tar.gz dist

test-dist: dist $(VENV)/built $(VENV)/needs-test
	$(BIN)/pytest -v -rs -m shipped tests/test_shipping.py

# BENCH picks the benchmarks, as in BENCH="bench -k test_exact", and AGAINST the saved run.
BENCH ?= bench
AGAINST ?= last
TIMED = $(BIN)/pytest -q $(BENCH) --benchmark-columns=min,median,max,rounds
OPTIONAL_PEERS = @$(MAKE) --no-print-directory --silent $(VENV)/needs-peers \
	|| echo "Going on without the optional peers"
bench: $(VENV)/built $(VENV)/needs-bench
	$(OPTIONAL_PEERS)
	$(TIMED) --benchmark-autosave

# A busy spell can lower any ratio, so one must fall twice running.
bench-compare: $(VENV)/built $(VENV)/needs-bench
	$(OPTIONAL_PEERS)
	$(TIMED) --against=$(AGAINST) || { test $$? = 1 && $(TIMED) --against=$(AGAINST) --last-failed; }

vectorised: $(VENV)/needs-build
	$(BIN)/python tools/check_vectorised.py

# The API reference imports the package. Starting afresh repeats every warning and leaves no old page.
docs: $(VENV)/built $(VENV)/needs-docs
	rm -rf build/docs build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "The manual is at build/docs/index.html"

clean:
	rm -rf $(VENV) build dist docs/generated src/*.egg-info
	find src \( -name '*.so' -o -name '_avx*' \) -prune -exec rm -rf {} +

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/needs-build: pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing the build tools"
	@$(call requirements,["build-system"]["requires"])

$(VENV)/needs-run: pyproject.toml | $(VENV)/needs-build
	@echo "Installing what the package needs"
	@$(call requirements,["project"]["dependencies"])

# Two runs of pip must never install the same requirement at once.
$(VENV)/needs-bench: | $(VENV)/needs-test
$(VENV)/needs-%: pyproject.toml | $(VENV)/needs-run
	@echo "Installing the $* tools"
	@$(call requirements,["project"]["optional-dependencies"]["$*"])

$(VENV)/compiled: $(VENV)/needs-build setup.py $(CYTHON)
	@echo "Compiling, which takes a few minutes"
	@$(PIP) --no-build-isolation --no-deps --editable . && touch $@

$(VENV)/built: $(VENV)/compiled $(VENV)/needs-run
	@touch $@
