# Each target installs what it needs into a virtual environment. All that it takes is Python 3.11+.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-thorough test-slow test-browser lint docs notebook bench pictures

demo: $(VENV)/.installed
	$(BIN)/frsir validate paper --mesa-up-to 1e4 --seed 1 --out out/demo --force

test: $(VENV)/.installed-test
	$(PYTEST) $(TESTS)

test-thorough: $(VENV)/.installed-test
	$(PYTEST) -m 'thorough and not slow'

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow -rP $(TESTS)

test-browser: $(VENV)/.installed-test $(VENV)/.installed-browser-test
	$(BIN)/pytest -m browser

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo --no-cache
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/pre-commit validate-config .pre-commit-config.yaml

docs: $(VENV)/.installed-docs
	$(BIN)/python -m website out/docs
	@echo "Open out/docs/index.html"

notebook: $(VENV)/.installed-docs
	$(BIN)/python -m website.notebook

# The peers get an environment of their own, so that their pins bind nothing else.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/.installed-bench
	.venv-bench/bin/pip install --quiet --no-deps particles joblib  # it asks for NumPy 1, and runs on 2
	.venv-bench/bin/python benchmarks/run.py $(PARTS)

pictures: $(VENV)/.installed
	$(BIN)/frsir figures --seed 1 --out out/figures --force
	$(BIN)/frsir run paper --population 2000 --set t_end=30 --replicates 1000 --seed 1 --out out/run --force
	sed -n '/^```\(toml\|ini\)/,/^```$$/{/```/!p}' docs/tutorial.md >out/flu.toml
	$(BIN)/frsir compare out/flu.toml --without lockdown --flows --record-every 56 --seed 1 --out out/compare --force
	cp out/figures/figure*.png out/run/ensemble.png out/compare/comparison.png docs/pictures/
	cd docs/pictures && for example in alpha_and_variability heavy_tails_and_endemic_levels \
		long_illness_or_superspreading malaria_and_esbl how_many_contacts wales; do \
		$(abspath $(BIN))/python ../../examples/$$example.py || exit 1; done

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "frsir needs Python 3.11+: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
