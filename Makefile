# Every target sets up .venv first. PYTHON=/path/to/python chooses the interpreter.
PYTHON ?= $(shell for name in python3.12 python3.13 python3.14 python3 $$HOME/.pyenv/versions/3.1[2-9]*/bin/python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$name && break; done)
# The public data sets that tests and notebooks use where they are at hand.
export ZOO_DATA_DIR ?= $(abspath ../shared/data)
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: .venv demo test quick lint docs examples

.venv: .venv/installed

.venv/installed: pyproject.toml
	@test -n "$(PYTHON)" || { echo "Python 3.12 or later is needed. Install it, or run make PYTHON=/its/path."; exit 1; }
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	.venv/bin/python -m compileall -q zoo models
	touch $@

demo: .venv
	@sh -e examples/demo.sh

test: .venv
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n 2 --dist loadgroup

# For the edit loop: the parts that every fit goes through, and the plainer models.
QUICK = tests/parameters tests/inference tests/models/classic tests/api/test_fits.py tests/api/test_comparison.py \
	tests/checks/test_goodness.py tests/files/test_read.py tests/files/test_everyday.py tests/files/mark \
	tests/kernels/test_kernels.py tests/tape/test_tape.py tests/test_extend.py

quick: .venv
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n 2 --dist loadgroup $(QUICK)

docs: .venv
	.venv/bin/mkdocs build

examples: .venv
	.venv/bin/python tools/run_examples.py
	.venv/bin/python tools/run_notebooks.py

lint: .venv
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports
