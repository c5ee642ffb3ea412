PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run demo test test-slow lint types docs

run: $(VENV)/.has-ewcg
	$(BIN)/ewcg run examples/problems/wind-chill.toml

demo: $(VENV)/.has-mqtt
	@$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	@$(BIN)/python -m compileall -q core plugins solvers  # once, for the many processes to come
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) types

# mypy cannot follow package-dir, so it reads a copy laid out as the wheel is.
types:
	@tree=$$(mktemp -d) && cp -R core $$tree/ewcg && cp -R plugins solvers $$tree/ewcg/ && \
	(cd $$tree && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml \
		--cache-dir $(CURDIR)/.mypy_cache ewcg); status=$$?; rm -rf $$tree; exit $$status

# The manual as a site, in build/site. A broken link or anchor is an error.
docs: $(VENV)/.has-docs
	@rm -rf build/api && mkdir -p build/api && cp -R core build/api/ewcg && cp -R solvers build/api/ewcg/
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html. Its search needs a server: $(PYTHON) -m http.server -b 127.0.0.1 -d build/site"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-ewcg: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
