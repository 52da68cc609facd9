PYTHON ?= python3
VENV ?= .venv
PIP_FLAGS ?= --quiet
BIN := $(VENV)/bin
# ml-100k ships with RecBole, and so do its titles and genres.
ITEMS = "$$($(BIN)/python -c 'import recbole; print(recbole.__path__[0])')/dataset_example/ml-100k/ml-100k.item"

.PHONY: install demo test test-all lint gpu-check

install: $(VENV)/installed

# torch goes first, so that a build of it that is already at hand is the one kept.
$(VENV)/installed: pyproject.toml setup.py constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install $(PIP_FLAGS) "$$(grep '^torch==' constraints.txt)"
	$(BIN)/pip install $(PIP_FLAGS) -c constraints.txt -e ".[serve]"
	touch $@

# The test tools are apart, since one of them needs a compiler on some machines.
$(VENV)/installed-for-tests: $(VENV)/installed
	$(BIN)/pip install $(PIP_FLAGS) -c constraints.txt -e ".[dev,serve,text]"
	touch $@

demo: install
	@$(BIN)/hetrofair fit --dataset=ml-100k --catalog=$(ITEMS) --output=demo/ml-100k.model --page=demo/ml-100k.html
	@echo && echo "Five comedies for user 1:"
	@$(BIN)/hetrofair recommend --model_file=demo/ml-100k.model --users=1 --k=5 --where=class=Comedy --items_file=$(ITEMS)
	@echo "Open demo/ml-100k.html in a browser."

test: $(VENV)/installed-for-tests
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile -m "not slow"

test-all: $(VENV)/installed-for-tests
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile

lint: $(VENV)/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# `make gpu-check WITH=python` uses an environment that has the dependencies already.
gpu-check: $(if $(WITH),,install)
	$(or $(WITH),$(BIN)/python) -m benchmarks.gpu_check
