# The versions that the project is tested with are pinned in constraints.txt.
BIN := .venv/bin

.PHONY: run test lint clean

run: .venv
	$(BIN)/mbmlmc run heat --tol 0.02

test: .venv
	scripts/system-packages run test
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A set-up that was cut short leaves no stamp, and runs again.
.PHONY: .venv
.venv: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	scripts/system-packages run
	test -x $(BIN)/pip || { python=$$(scripts/find-python) && "$$python" -m venv --clear .venv; }
	test -x $(BIN)/uv || $(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e '.[dev]' \
		|| $(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	$(BIN)/python -m compileall -q mbmlmc_dask
	touch $@

clean:
	rm -rf .venv .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
