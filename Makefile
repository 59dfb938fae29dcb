PYTHON ?= python3
BIN := .venv/bin
EXTRAS := train,dask,outside,mujoco,torchrl,video,onnx,test

# mypy, import-linter and mkdocstrings cannot follow package-dir, so they read the installed layout.
INSTALL_LAYOUT = rm -rf build/lib build/typed && $(BIN)/pip install --quiet --no-deps --target build/typed .

.PHONY: demo test lint kernels scorecard tables lowest docs

demo: .venv/.core
	$(BIN)/rcbf paper

# The kernels compile while the extras install and the lint runs, and so once and not in each worker.
test: .venv/.core
	$(MAKE) -j 2 lint kernels
	$(BIN)/pytest -n 2 --dist worksteal

kernels: .venv/.core
	$(BIN)/rcbf compile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(INSTALL_LAYOUT)
	cp -r benchmarks/manual build/typed/rcbf_env/benchmarks
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache rcbf_env
	cd build/typed && PYTHONPATH=. ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

# Every table and figure of the manual, or those of PAGE. DATA holds the public recordings and maps.
DATA ?= ../shared
tables: .venv/.tables
	$(BIN)/python -m rcbf_env.benchmarks.manual $(PAGE) --data $(DATA)

# The default filter beside release 0.2.0. WITHOUT switches one mechanism off.
scorecard: .venv/.test
	$(BIN)/python -m rcbf_env.benchmarks.manual.scorecard --data $(DATA) $(WITHOUT:%=--without %)

# The manual as a site in build/site. A broken link or anchor fails it.
docs: .venv/.docs
	$(INSTALL_LAYOUT)
	rm -rf build/manual && mkdir build/manual && cp -r README.md LICENSE CITATION.cff docs examples build/manual
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict --config-file docs/site/mkdocs.yml
	@echo "To read it: $(PYTHON) -m http.server --bind 127.0.0.1 --directory build/site"

# The tests, or those in TESTS, with every lower bound of pyproject.toml as the exact version.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed '1,/^dependencies/d' pyproject.toml | grep -oE '"[^" ]+>=[0-9.]+' | sed -E 's/"|\[.*\]//g; s/>=/==/' > build/lowest/pins.txt
	build/lowest/bin/pip install --quiet -c build/lowest/pins.txt -e ".[$(EXTRAS),benchmarl,speed]"
	build/lowest/bin/pytest -n 2 -W default $(TESTS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -e .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[$(EXTRAS)]"
	touch $@ .venv/.core

.venv/.docs: .venv/.core
	$(BIN)/pip install --quiet -e ".[docs]"
	touch $@

.venv/.tables: .venv/.test
	$(BIN)/pip install --quiet -c constraints.txt -e ".[speed]"
	touch $@
