# The first Python on the PATH that the pinned libraries support, unless PYTHON= names one.
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import platform, sys; \
	newest = 13 if (sys.platform, platform.machine()) == ("darwin", "x86_64") else 14; \
	sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, newest))' 2>/dev/null \
	&& echo $$python && break; done)
VENV ?= .venv
# Further overrides for scripts/run.py, such as ARGS="workers=1".
ARGS ?=
BIN := $(VENV)/bin

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help reproduce test test-floors docs figures smoke benchmark check

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-12s %s\n", $$1, $$2}' Makefile

reproduce: $(VENV)/.base ## Compute every experiment, draw the figures and write docs/reproduction.md
	$(BIN)/python scripts/run.py experiment=all $(ARGS)
	$(BIN)/python scripts/report.py

test: $(VENV)/.dev ## Lint, check the types and run the tests
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/python -m pytest -n auto --dist worksteal -rs

test-floors: $(VENV)/floors/.installed ## Run the tests on the lowest versions that pyproject.toml allows (Python 3.11 or 3.12)
	$(VENV)/floors/bin/python -m pytest -n auto --dist worksteal -rs

docs: $(VENV)/.docs ## Build the site, into outputs/site; a warning fails it
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . outputs/site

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
	@test -n "$(PYTHON)" || { echo "wdrro needs Python 3.11 to 3.14 (to 3.13 on an Intel Mac); name one with PYTHON=" >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.base $(VENV)/.benchmark $(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: pyproject.toml constraints.txt $(VENV)/.created
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
		--editable ".[$(if $(filter base,$*),sklearn,$*)]"
	@touch $@ $(VENV)/.base $(if $(filter dev,$*),$(VENV)/.benchmark)

$(VENV)/floors/.installed: pyproject.toml $(VENV)/.created
	$(BIN)/python -m venv $(@D)
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(@D)/floors.txt \
		--editable ".[test]"
	@touch $@
