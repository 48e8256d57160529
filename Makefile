# Each target makes its own virtual environment, and renews it when pyproject.toml changes.
PYTHON ?= python3
# Python compiles the few modules that it imports, and keeps them. For pip to compile all takes a minute longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: leaderboard test lint

leaderboard: .venv-core/installed
	.venv-core/bin/battgym leaderboard --episodes 3 --jobs 2

test: .venv/installed
	.venv/bin/pytest -n 2 --dist loadfile

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

.venv-core/installed: pyproject.toml
	$(PYTHON) -m venv .venv-core
	.venv-core/bin/pip install --no-compile -e .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --no-compile -e ".[dev]"
	touch $@
