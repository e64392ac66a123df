PYTHON ?= python3
BIN := .venv/bin
# uv is several times quicker, and pip knows more of a machine's own settings.
install = $(BIN)/uv pip install -q --python $(BIN)/python --compile-bytecode $(1) || $(BIN)/pip install -q $(1)
pytest = $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo explore test test-all test-quick lint docs references pictures screenshots bench corpus experiments

demo: .venv/installed
	$(BIN)/jaxchain scan fear_chain --vary w1=0.01:1:4000 -o w1.nc --plot w1.png

explore: .venv/installed-explore
	$(BIN)/jaxchain explore fear_chain

test test-all: .venv/installed-dev
	$(pytest)

test-quick: .venv/installed-dev
	$(pytest) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# The manual, as a site in build/site. A broken link or anchor is an error.
docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# The pages of the API and the commands, and the manual's pictures, are generated and committed.
references: .venv/installed-dev
	$(BIN)/python tools/make_references.py

pictures: .venv/installed
	$(BIN)/python tools/make_pictures.py

screenshots: .venv/installed-dev
	$(BIN)/python tools/make_screenshots.py

bench: .venv/installed-dev .venv/installed-stiff-bench
	$(BIN)/python benchmarks/suite.py
	$(BIN)/python benchmarks/arithmetic.py
	$(BIN)/python benchmarks/cold_start.py
	$(BIN)/python benchmarks/against_release.py
	$(BIN)/python benchmarks/taylor_steps.py
	$(BIN)/python benchmarks/gpu_host_share.py
	$(BIN)/python benchmarks/auto_demos.py
	$(BIN)/python benchmarks/maps_and_events.py
	$(BIN)/python benchmarks/noise.py
	$(BIN)/python benchmarks/delays.py
	$(BIN)/python benchmarks/derivatives.py
	$(BIN)/python benchmarks/explorer.py

# Only the equations of dysts are read, so its own dependencies are not needed.
corpus: .venv/installed-dev
	$(call install,--no-deps dysts==0.96)
	$(BIN)/python benchmarks/corpus.py

experiments: .venv/installed
	$(BIN)/python experiments/everything.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q uv
	$(call install,-e .)
	touch $@

.venv/installed-%: .venv/installed
	$(call install,-e '.[$*]')
	touch $@
