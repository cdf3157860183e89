# Every target makes its own virtual environment. `make test PYTHON=python3.13 VENV=.venv-3.13` takes another Python.
PYTHON ?= python3
VENV ?= .venv
# Third-party data, which is not part of this repository. Targets that can do without it skip it.
DATA ?= ../shared/data

BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -rs -n auto --maxprocesses 4 --dist loadgroup

.PHONY: record bench bench-full benchmarks test test-claims test-contract test-full test-gpu lint gpu-check rules

bench: $(VENV)/.has-core
	$(BIN)/growthbench bench -o results/local/bench

# It resumes if interrupted. The machine need be idle only for the suites that are timed, which come first.
TIMED ?= batch synthetic
bench-full: $(VENV)/.has-peers
	$(BIN)/growthbench bench --full $(addprefix --timed ,$(TIMED)) $(addprefix --suite ,$(wildcard $(DATA)/real $(DATA)/nist)) -o results/local/full

# The runs that ship for `--against recorded`. ONLY=auto, or ONLY='tough lm', records those again and keeps the rest.
record: $(VENV)/.has-peers
	$(BIN)/python benchmarks/record.py $(ONLY)

benchmarks: $(VENV)/.has-test
	$(BIN)/pytest benchmarks

test: $(VENV)/.has-test
	$(PYTEST) --draft

test-claims: $(VENV)/.has-test
	$(PYTEST) -m guard

test-contract: $(VENV)/.has-contract
	$(PYTEST) --draft tests/test_contract.py tests/test_solver.py -k 'test_solver or lm or auto or default or pso'
	$(PYTEST) -m full tests/engine/test_optimised.py

test-full: $(VENV)/.has-test $(VENV)/.has-peers
	$(PYTEST) -m ""

test-gpu: $(VENV)/.has-contract
	$(BIN)/pytest -q -rs -m gpu tests/engine/test_gpu.py

# Records the answers that go with RULES in growthbench/scale/folder.py, after it has been raised.
rules: $(VENV)/.has-test
	$(BIN)/python tests/scale/test_rules.py

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Compiles for a GPU without one. The plug-in stays out of the environment, where JAX would try to start it.
GPU_TARGETS ?= $(DATA)/gpu/a100.txtpb $(DATA)/gpu/h100.txtpb
gpu-check: $(VENV)/cuda
	for target in $(GPU_TARGETS); do PYTHONPATH=$(VENV)/cuda:tests $(BIN)/python benchmarks/gpu_check.py $$target || exit; done

$(VENV)/cuda: | $(VENV)/.has-core
	$(BIN)/python -m pip install -q --target $@ nvidia-cuda-nvcc \
		jax-cuda13-plugin==$$($(BIN)/python -c 'import jax; print(jax.__version__)')

NEEDS_core := .
NEEDS_contract := . pytest pytest-xdist
NEEDS_test := '.[test,pandas,cluster,datasets]'
NEEDS_peers := '.[peers,datasets]'

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# With an NVIDIA driver at hand, JAX gets its CUDA plug-in, and the same commands then run on the GPU.
# A driver also runs the builds for older versions of CUDA.
CUDA := $(shell nvidia-smi 2>/dev/null | sed -nE 's/.*CUDA (UMD )?Version *: *12.*/cuda12/p; s/.*CUDA (UMD )?Version *: *1[3-9].*/cuda13/p')
ifeq ($(CUDA)$(shell nvidia-smi -L >/dev/null 2>&1 && echo card),card)
$(warning There is an NVIDIA GPU, but nvidia-smi names no CUDA 12 or newer, so JAX is installed for the CPU. CUDA=cuda13 overrides this)
endif

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e $(NEEDS_$*) $(if $(CUDA),'jax[$(CUDA)]')
	touch $@
