# Needs only Python 3.11 or later, git and make. Everything is installed into .venv.
PYTHON ?= $(shell python3 -c 'import sys; assert sys.version_info >= (3, 11); print("python3")' 2>/dev/null || echo python3.11)
BIN := .venv/bin
SOURCES := $(shell find app backends compiler schemas specs -type d -name __pycache__ -prune -o -type f -print)
# A strict editable install links each file, so it is made again when the list of files changes.
STAMP := $(shell echo $(sort $(SOURCES)) | cksum | cut -d' ' -f1)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --config-settings editable_mode=strict --editable

.PHONY: demo test lint clean

demo: .venv/product-$(STAMP)
	$(BIN)/hedgespec diff battery_year battery_year@robust

test: .venv/tools-$(STAMP)
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: .venv/tools-$(STAMP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p hedgespec

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product-$(STAMP): pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/tools-$(STAMP): pyproject.toml | $(BIN)/python
	$(INSTALL) '.[test]'
	touch $@ .venv/product-$(STAMP)
