PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
SOURCES := runtime blocks flowgraphs tools

.PHONY: run test lint peers lowest pictures

run: .venv/.installed
	$(BIN)/loopwave run feedback_link --set batch=2048 --latency-ms 50 --duration 10

# The tests start many commands, which would each compile the source where Python may not save it.
# A third worker uses the two cores while others wait for time-outs and paced links.
# Workers that hold torch in huge pages fork four times as fast.
test: .venv/.dev
	$(BIN)/python -m compileall -q $(SOURCES)
	GLIBC_TUNABLES=glibc.malloc.hugetlb=1 PYTHONMALLOC=malloc \
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# mypy needs the four folders under the name that they are installed as.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/loopwave
	for folder in $(SOURCES); do ln -sfn ../../../$$folder build/typing/loopwave/$$folder; done
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p loopwave

lowest:
	PYTHON=$(PYTHON) .ci/lowest

# Every picture in docs/, or those in NAMES. All of them take about half an hour.
pictures: .venv/.dev
	$(BIN)/python docs/pictures.py $(NAMES)

# Sionna, for the tests and benchmarks that compare with it. They are skipped without it.
peers: .venv/.peers

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Loopwave needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: setup.cfg constraints.txt | $(BIN)/python
	@echo "Installing Loopwave into .venv"
	$(INSTALL) .
	@touch $@

.venv/.dev .venv/.peers: .venv/.%: setup.cfg constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@ .venv/.installed
