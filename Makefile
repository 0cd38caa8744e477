# The first Python on the PATH that wdrro supports, unless PYTHON= names one.
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null \
	&& echo $$python && break; done)
VENV ?= .venv
# Further overrides for scripts/run.py, such as ARGS="workers=1".
ARGS ?=
BIN := $(VENV)/bin

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help reproduce test figures smoke benchmark check

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

reproduce: $(VENV)/.base ## Compute every experiment, draw the figures and write docs/reproduction.md
	$(BIN)/python scripts/run.py experiment=all $(ARGS)
	$(BIN)/python scripts/report.py

test: $(VENV)/.dev ## Lint, check the types and run the tests
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python -m pytest -n auto --dist worksteal -rs

figures: $(VENV)/.base ## Redraw figures/ from the CSV files in results/
	$(BIN)/python scripts/plot.py

smoke: $(VENV)/.benchmark ## Run every experiment at toy size, into outputs/smoke
	$(BIN)/python scripts/run.py --multirun experiment=all,benchmark profile=smoke output_dir=outputs/smoke $(ARGS)
	$(BIN)/python scripts/report.py outputs/smoke

benchmark: $(VENV)/.benchmark ## Time the solvers beside their peers; leave the machine idle
	$(BIN)/python scripts/run.py experiment=benchmark $(ARGS)

check: $(VENV)/.base ## Compute everything again, into outputs/check, and compare it with results/
	$(BIN)/python scripts/run.py experiment=all output_dir=outputs/check $(ARGS)
	$(BIN)/python scripts/check.py outputs/check

# A stamp in the environment records each finished install.
$(VENV)/.created:
	@test -n "$(PYTHON)" || { echo "wdrro needs Python 3.11, 3.12 or 3.13; name one with PYTHON=" >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.base $(VENV)/.benchmark $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt $(VENV)/.created
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
		--editable ".$(if $(filter base,$*),,[$*])"
	@touch $@ $(VENV)/.base $(if $(filter dev,$*),$(VENV)/.benchmark)
