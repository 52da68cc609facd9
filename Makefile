PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# ml-100k ships with RecBole, and so do its titles.
TITLES = --items_file="$$($(BIN)/python -c 'import recbole; print(recbole.__path__[0])')/dataset_example/ml-100k/ml-100k.item"

.PHONY: install demo test lint

install: $(VENV)/installed

# torch goes first, so that a build of it that is already at hand is the one kept.
$(VENV)/installed: pyproject.toml setup.py constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "$$(grep '^torch==' constraints.txt)"
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev,serve]"
	touch $@

demo: install
	$(BIN)/hetrofair fit --dataset=ml-100k --output=demo/ml-100k.model --page=demo/ml-100k.html $(TITLES)
	$(BIN)/hetrofair recommend --model_file=demo/ml-100k.model --users=1,2 --k=5 $(TITLES)
	@echo "Open demo/ml-100k.html in a browser."

test: install
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
