PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
SOURCES := $(sort $(shell find app agents applications authority broker protocol results simulation studies -type f -not -name '*.pyc'))
# A strict editable install links each file, so it is made again when the list of files changes.
LINKED := $(VENV)/.linked-$(firstword $(shell echo $(SOURCES) | cksum))

LOWEST := $(VENV)-lowest
LOWEST_TESTS := tests/protocol/test_limits.py \
	tests/app/test_run.py tests/app/test_input.py tests/broker/test_link.py \
	tests/applications/test_reading.py tests/results/test_stored.py tests/studies/test_environment.py

.PHONY: run test test-long test-brokers test-lowest test-compose test-swarm bench docs lint install lab dev

run: install  ## Play the paper's experiment over MQTT. Flags go in ARGS="...".
	@$(BIN)/ca3nony run $(ARGS)

test: dev examples/javascript/node_modules
	FORK_COMMANDS=1 $(BIN)/pytest -n 4 --dist worksteal -m "not long" $(ARGS)

test-long: dev examples/javascript/node_modules
	FORK_COMMANDS=1 $(BIN)/pytest -n 4 --dist worksteal -m long --timeout 600 $(ARGS)

test-brokers: dev tests/brokers/node_modules  ## Needs NATS, RabbitMQ and Node.js.
	$(BIN)/pytest tests/brokers $(ARGS)

# A quick slice of the tests, on the lowest version of each library that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	@rm -rf build/lib  # Or files that have since gone would be installed too.
	$(LOWEST)/bin/python -m pip install --quiet --no-deps --force-reinstall .
	$(LOWEST)/bin/pytest -n 2 -m "not long" $(LOWEST_TESTS) $(ARGS)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet -c $(LOWEST)/lowest.txt '.[lab,rl]' \
		pytest pytest-asyncio pytest-timeout pytest-xdist hypothesis trustme
	@touch $@

test-compose: dev  ## Needs a Docker engine.
	$(BIN)/pytest tests/compose $(ARGS)

test-swarm: dev  ## Needs a Swarm of two nodes, and a manager of it as the Docker engine.
	$(BIN)/pytest tests/swarm $(ARGS)

bench: $(VENV)/.bench  ## Needs Mosquitto, and 17 GB of memory. Takes about 40 minutes.
	$(BIN)/python benchmarks/broker.py
	$(BIN)/python benchmarks/untuned.py
	$(BIN)/python benchmarks/shortcut.py
	$(BIN)/python benchmarks/processes.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/kernel.py
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/space.py
	$(BIN)/python benchmarks/tokens.py

docs: dev  ## Generates the reference pages, and builds the manual in build/manual.
	$(BIN)/python docs/tools/generate.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ca3nony
	$(BIN)/mypy docs/conf.py docs/tools
	$(BIN)/lint-imports

install: $(LINKED)
lab: $(VENV)/.lab
dev: $(VENV)/.dev

# Without npm, the tests that need these skip.
%/node_modules: %/package.json
	@if command -v npm >/dev/null; then cd $(@D) && npm install --silent --no-audit --no-fund && touch node_modules; fi

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

define link
	$(PIP) --config-settings editable_mode=strict -e '$(1)'
	@$(BIN)/python -m compileall -q build/__editable__.*
	@rm -f $(VENV)/.linked-* && touch $(LINKED)
endef

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	$(call link,.)

# One stamp for each extra, such as .dev.
$(VENV)/.dev $(VENV)/.lab $(VENV)/.bench: pyproject.toml constraints.txt | $(LINKED)
	$(call link,.[$(subst .,,$(@F))])
	@touch $@
