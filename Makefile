PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
HEAVY := .venv-integrations
OLDER := .venv-benchmarl
STUDIES ?= slice_ppo sector_ppo time_to_score shipped bidding allocation games outage services urban_micro overshoot paper

# Python compiles just the modules that get imported, which is minutes quicker than pip compiling them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo docs lint warm-up test test-slow bench bench-long studies test-integrations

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

# BenchMARL, Tianshou and AgileRL need older releases than constraints.txt has, so only torch keeps its pin here.
$(OLDER)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(OLDER)
	$(OLDER)/bin/python -m pip install --quiet --no-compile -c constraints.txt torch
	$(OLDER)/bin/python -m pip install --quiet --no-compile $$(grep '^torch==' constraints.txt) \
		-e ".[benchmarl]" benchmarl==1.5.2 tianshou==2.0.1 "pettingzoo<1.27" "pandas<3" rliable==1.2.0 colorama colorcet
	$(OLDER)/bin/python -m pip install --quiet --no-compile --no-deps id-marl-eval==0.0.4  # its pins predate Python 3.11
	@touch $@

setup: $(VENV)/installed

demo: setup
	OMP_NUM_THREADS=1 $(BIN)/python examples/stock_ppo.py

docs: setup
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[docs]"
	$(BIN)/python -m zensical build --strict --clean

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

warm-up: setup
	$(BIN)/python -m tools.warm_up

test: setup
	$(MAKE) --no-print-directory -j2 lint warm-up
	$(PYTEST)

test-slow: setup
	$(PYTEST) -m slow

bench: setup
	$(BIN)/python -m benchmarks.speed

bench-long: setup
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[bench]"
	status=0; $(BIN)/python -m benchmarks.speed --long || status=1; \
		$(BIN)/python -m benchmarks.speed.trace_scaling || status=1; exit $$status

# Every study runs, whatever the earlier ones found.
studies: setup
	status=0; for name in $(STUDIES); do \
		echo "$$name"; \
		OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.studies.$$name || status=1; \
	done; exit $$status

test-integrations: test-slow $(HEAVY)/installed $(OLDER)/installed
	$(HEAVY)/bin/pytest -q -m integration tests/integrations tests/learning/test_standard_learners.py \
		tests/learning/test_outage_targets.py tests/benchmark/test_cluster.py
	$(OLDER)/bin/pytest -q -m own_venv tests/integrations/test_older_libraries.py tests/integrations/test_examples.py \
		tests/integrations/test_marl_eval.py
