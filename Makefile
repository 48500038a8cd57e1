PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HEAVY := .venv-integrations
DEMO_MINUTES ?= 3

# Python compiles just the modules that get imported, which is minutes quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo docs lint test bench test-integrations

# $(call install,VENV,EXTRAS). torch goes first, so that the pinned build is the one every other package finds.
define install
	$(PYTHON) -m venv $(1)
	$(1)/bin/python -m pip install --quiet --no-compile -c constraints.txt torch
	$(1)/bin/python -m pip install --quiet --no-compile -c constraints.txt -e ".[$(2)]"
	@touch $(1)/installed
endef

$(VENV)/installed: pyproject.toml constraints.txt
	$(call install,$(VENV),dev)

$(HEAVY)/installed: pyproject.toml constraints.txt
	$(call install,$(HEAVY),integrations)

setup: $(VENV)/installed

demo: setup
	$(BIN)/scpf solve paper-game
	$(BIN)/scpf train paper-game --minutes $(DEMO_MINUTES) --out runs/demo --overwrite
	$(BIN)/scpf compare paper-game --policy baselines --policy runs/demo

docs: setup
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[docs]"
	@! grep -n '](\.\./' docs/*.md  # links that leave docs/, which Zensical does not check
	$(BIN)/zensical build --strict --clean

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

bench: setup
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[bench]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed

test-integrations: $(HEAVY)/installed
	$(HEAVY)/bin/pytest -q -m integration tests/integrations
