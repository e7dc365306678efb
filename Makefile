PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench lint
.PRECIOUS: .venv/with-%

demo: .venv/with-plot
	$(BIN)/ppmstream demo

test: .venv/with-test
	$(BIN)/pytest -q -n 3 --dist loadgroup $(ARGS)

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/with-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the project with one of its extras, and notes that it did.
.venv/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "installing into .venv"
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e ".[$*]"
	@touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv
