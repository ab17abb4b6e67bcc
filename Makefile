PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The folder that holds chasebench/, galen/ and guarded/. docs/internals/performance.md says where to get them.
INPUTS ?= ../shared/data
BENCH ?=
# What `make test-lowest` runs: a few minutes of tests that use every dependency. LOWEST=tests runs them all.
LOWEST ?= tests/commands/test_cli.py tests/commands/test_report.py tests/exports/test_export.py \
	tests/engine/test_object_stores.py tests/engine/test_api.py tests/language/test_tables.py \
	tests/planner/test_owl.py tests/planner/test_rdf_syntax.py tests/planner/test_parse.py tests/planner/test_sql.py \
	tests/sources/test_on_driver.py tests/sources/test_typed.py
# uv is faster, but only pip reads a mirror from pip's settings. Compiling once takes seconds off every command.
install = $(BIN)/uv pip install --quiet --compile-bytecode --python $(1)/bin/python $(2) || $(1)/bin/pip install --quiet $(2)

.PHONY: demo test test-slow test-deploy test-hosts test-airflow test-lowest lint bench jars

demo: $(VENV)/installed
	rm -rf build/demo
	$(BIN)/lakechase init build/demo
	$(BIN)/lakechase run --job build/demo/job.toml

test: $(VENV)/installed-dev jars
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow and not deploy"

test-slow: $(VENV)/installed-dev jars
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "slow and not deploy"

test-deploy: $(VENV)/installed-dev jars build/s3-jars build/azurite
	$(BIN)/pytest -q -m deploy --ignore tests/deploy/test_airflow.py

# The part of test-deploy that needs root, for its network namespaces.
test-hosts: $(VENV)/installed-dev jars build/s3-jars
	$(BIN)/pytest -q tests/deploy/test_across_hosts.py

test-airflow: $(VENV)/installed-dev .venv-airflow/installed jars
	$(BIN)/pytest -q tests/deploy/test_airflow.py

# The jars in .jars are for the newest Spark.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -q -m "not deploy and not spark" $(LOWEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-dev jars $(if $(filter spark_merges,$(BENCH)),build/graphframes)
	LAKECHASE_JARS=$(wildcard .jars) $(BIN)/python -m benchmarks --inputs $(INPUTS) $(BENCH)

# Without Maven, Spark fetches Delta's jars itself.
jars:
	@if command -v mvn >/dev/null && command -v java >/dev/null; then $(MAKE) --no-print-directory -s .jars; fi

.jars: conf/pom.xml
	mvn -q -B -f conf/pom.xml dependency:copy-dependencies -DincludeScope=runtime \
		-DincludeGroupIds=io.delta,io.unitycatalog -DoutputDirectory="$(CURDIR)/.jars"
	touch $@

build/s3-jars: conf/pom.xml
	mvn -q -B -f conf/pom.xml -P s3 dependency:copy-dependencies -DincludeScope=runtime \
		-DincludeArtifactIds=hadoop-aws,bundle,analyticsaccelerator-s3 -DoutputDirectory="$(CURDIR)/$@"
	touch $@

# Only for the benchmark spark_merges. The Python package and the jars in conf/pom.xml must have one version.
build/graphframes: conf/pom.xml | $(BIN)/uv
	rm -rf $@
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --target $@ graphframes-py==0.12.3
	mvn -q -B -f conf/pom.xml -P graphframes dependency:copy-dependencies -DincludeScope=runtime \
		-DincludeGroupIds=io.graphframes -DoutputDirectory="$(CURDIR)/$@"
	touch $@

build/azurite:
	npm install --prefix $@ --no-audit --no-fund --no-package-lock --ignore-scripts --loglevel error azurite@3.37.0

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt uv

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,$(VENV),-c constraints.txt -e '.[disjunction]')
	$(BIN)/python -m compileall -q planner jobs/lakechase
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(call install,$(VENV),-c constraints.txt -e '.[dev]')
	touch $@

.venv-airflow/installed: conf/airflow-requirements.txt | $(BIN)/uv
	$(PYTHON) -m venv .venv-airflow
	$(call install,.venv-airflow,-r $<)
	touch $@

# Each `name>=version` of pyproject.toml's dependencies and extras becomes `name==version`.
.venv-lowest/installed: pyproject.toml | $(BIN)/uv
	$(PYTHON) -m venv --clear .venv-lowest
	sed '/^\[build-system\]/,/^\[project\]/d' $< | sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' \
		> .venv-lowest/lowest.txt
	$(call install,.venv-lowest,-c .venv-lowest/lowest.txt -e '.[disjunction]' -e '.[dev]')
	touch $@
