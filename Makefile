# Every target sets up what it needs. `make help` lists them.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= auto

LOCK := constraints.txt
FLOORS := .venv-floors
BIN := $(VENV)/bin
RUNTIME := $(VENV)/.partrec-runtime
DEV := $(VENV)/.partrec-dev
BENCH := $(VENV)/.partrec-bench
OURS := $(VENV)/.partrec-made-by-make
# Install into the environment $(1): with pip, unless UV is the path of uv, which is far quicker.
into = $(if $(UV),"$(UV)" pip install --python "$(1)/bin/python","$(1)/bin/python" -m pip install) --quiet --disable-pip-version-check
INSTALL := $(call into,$(VENV)) --constraint $(LOCK) --editable
FLOOR_TEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(FLOORS)/bin/python -m pytest -q -o addopts= -p no:cacheprovider
# The interpreter behind PYTHON, which outlives the environment even if that is the active one.
BASE_PYTHON := $(shell $(PYTHON) -c "import os, sys; print(os.path.realpath(sys.executable))")
SOURCES := nbs tests tools $(wildcard benchmarks) setup.py partrec/__init__.py

# Notebook kernels and subprocesses use this environment and this checkout, whatever else is installed.
export PATH := $(abspath $(BIN)):$(PATH)
export PYTHONPATH := $(CURDIR)
export JUPYTER_PREFER_ENV_PATH := 1

.PHONY: help demo lab test floors lint lock export refresh site bench scale accuracy tune

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-8s %s\n", $$1, $$2}' Makefile
	@echo "Options: VENV=folder (environment to install into), PYTHON=python3.12, JOBS=2 (test processes)"

demo: $(RUNTIME) ## Recover the regions of a noisy picture, and draw them in out/demo.png
	@mkdir -p out
	"$(BIN)/partrec" demo --plot out/demo.png

lab: $(DEV) ## Open the notebooks in JupyterLab, starting at the widgets (ARGS=--no-browser and so on)
	"$(BIN)/python" -m jupyterlab --notebook-dir=nbs --LabApp.default_url=/lab/tree/guide/widgets.ipynb $(ARGS)

test: $(DEV) ## Run every notebook, and the tests in tests/
	@"$(BIN)/python" -m compileall -q partrec
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		"$(BIN)/python" -m pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder

# To be quick, the tour runs its kernels as plain Python, and only a few are compiled. Their cache is kept
# apart, since each version of numba overwrites another's.
floors: $(FLOORS)/.installed ## Run a quick test on the lowest versions that settings.ini allows
	NUMBA_DISABLE_JIT=1 $(FLOOR_TEST) tests/test_floors.py tests/test_formats.py
	NUMBA_CACHE_DIR=$(FLOORS)/kernels $(FLOOR_TEST) "tests/test_floors.py::test_an_image[dcart]" tests/test_limits.py

lint: $(DEV) ## Check style, types and imports, and that partrec/ matches the notebooks
	"$(BIN)/ruff" check $(SOURCES)
	"$(BIN)/ruff" format --check $(SOURCES)
	"$(BIN)/ruff" check --isolated --select F partrec
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache
	"$(BIN)/python" tools/check_private.py
	"$(BIN)/python" tools/check_export.py

lock: $(DEV) ## Lock the tools again after a change to settings.ini (ARGS=--upgrade for the newest of each)
	"$(BIN)/uv" pip compile --quiet --universal --no-header --no-annotate --python-version 3.11 \
		--extra dev --extra bench --output-file $(LOCK) $(ARGS) pyproject.toml

export: $(DEV) ## Write partrec/ from the notebooks
	"$(BIN)/nbdev-export"

refresh: export ## Run the notebooks again and save their outputs
	PARTREC_PROGRESS=0 "$(BIN)/nbdev-test" --save
	"$(BIN)/nbdev-clean"

site: $(DEV) ## Build the documentation site in _docs/ (needs Quarto)
	"$(BIN)/python" tools/build_site.py

bench: $(BENCH) ## Time partrec beside its peers, and save it in nbs/results/ (ARGS=--help for options)
	"$(BIN)/python" benchmarks/speed.py $(ARGS)

scale: $(DEV) ## Recover a large tiled real picture on two workers of 1 GiB (ARGS=shapes for a simulated one)
	"$(BIN)/python" benchmarks/scale.py $(ARGS)

accuracy: $(BENCH) ## Measure accuracy beside the peers, and save it in nbs/results/ (ARGS=--help for options)
	"$(BIN)/python" benchmarks/accuracy.py $(ARGS)

tune: $(BENCH) ## Refit recover's constants and print the proposals (ARGS=--worth for what each rule is worth)
	"$(BIN)/python" benchmarks/tune.py $(ARGS)

# An environment that this file made is remade when the metadata changes; any other is only installed into.
$(RUNTIME): settings.ini setup.py $(LOCK)
	@if [ -e "$(OURS)" ] || [ ! -x "$(BIN)/python" ]; then \
		echo "Making an environment in $(VENV)"; clear=; theirs=; \
		if [ -e "$(OURS)" ]; then clear=--clear; elif [ -e "$(VENV)" ]; then theirs=1; fi; \
		"$(BASE_PYTHON)" -m venv $$clear "$(VENV)" || exit 1; \
		[ -n "$$theirs" ] || touch "$(OURS)"; \
	fi
	$(INSTALL) .
	@touch "$@"

# The requirements and every extra for users, each at its floor.
$(FLOORS)/.installed: settings.ini
	"$(BASE_PYTHON)" -m venv --clear $(FLOORS)
	$(call into,$(FLOORS)) --no-compile --only-binary :all: \
		pytest $$(sed -En '/^(bench|dev) /d; s/^[a-z0-9]+ = //; s/>=/==/gp' settings.ini)
	@touch "$@"

$(BENCH): $(RUNTIME)
	$(INSTALL) ".[bench]"
	@touch "$@"

$(DEV): $(RUNTIME)
	$(INSTALL) ".[dev]"
	@touch "$@"
