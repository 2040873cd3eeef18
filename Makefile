# `make demo` and `make test` set up all that they need, in .venv.
# PYTHON names the interpreter; by default it is the first one found that is 3.11 or later.

VENV ?= .venv
BIN := $(VENV)/bin
CANDIDATES := python3 python3.14 python3.13 python3.12 python3.11 python
PYTHON ?= $(shell for python in $(CANDIDATES); do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)

# pip is told not to compile its packages, so Python must keep the few modules that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo bench test quick docs versions lint notebooks install tools

demo: install
	$(BIN)/romwave run demo -o out/demo $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=8 --dist=loadfile $(ARGS)

# The parts that most changes touch, in about two minutes.
QUICK := tests/test_package.py tests/test_reference.py tests/rom tests/survey \
	tests/solver/test_simulate.py tests/inverse/test_strategy.py tests/io/test_format_1.py
quick: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=8 --dist=loadfile $(QUICK) $(ARGS)

# Any warning, such as of a broken link, is an error.
docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . out/site

# Runs the tests with the lowest versions that pyproject.toml allows, then with the newest.
VERSIONS ?= both
versions:
	PYTHON=$(PYTHON) .ci/versions $(VERSIONS) --numprocesses=auto --maxprocesses=8 --dist=loadfile $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

# Runs the notebooks at full size and stores their outputs. The last one needs ROMWAVE_DATA.
NOTEBOOKS ?= notebooks/*.ipynb
notebooks: $(VENV)/.has-notebooks
	$(BIN)/jupyter execute --inplace $(NOTEBOOKS)

# The peers need torch, whose default build brings gigabytes of CUDA libraries. For the CPU build,
# run `make install`, then install torch into .venv as PyTorch's "Get Started" page says for CPU.
bench: $(VENV)/.has-peers
	$(BIN)/python -m benchmarks $(ARGS)

install: $(VENV)/.has-romwave

# All that the checks need, by one call of pip.
tools: | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable '.[test,lint,docs]'
	@touch $(VENV)/.has-romwave $(addprefix $(VENV)/.has-,test lint docs)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "romwave needs Python 3.11 or later: install it, or set PYTHON" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-romwave: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable .
	@touch $@

$(addprefix $(VENV)/.has-,test lint docs notebooks peers): $(VENV)/.has-%: $(VENV)/.has-romwave
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable '.[$*]'
	@touch $@
