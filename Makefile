PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin

.PHONY: demo test test-long test-oldest test-newest lint data paper banks single-thresholds bank-thresholds

demo: .venv/.installed
	$(BIN)/chirpsieve demo
	$(BIN)/chirpsieve demo --ifos H1,L1 --output build/demo

test: .venv/.installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m 'not long'

test-long: .venv/.installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m long

# Each dependency of the product is held to the series that its lower bound names.
test-oldest:
	mkdir -p build
	sed -nE '/^test = /q; s/"([a-z][a-z0-9._-]*)(\[[a-z]+\])?>=([0-9.]+)"/\n\1==\3.*\n/gp' pyproject.toml \
	    | grep == | grep -v hatchling > build/oldest.txt
	$(call test_in,build/oldest,$(PYTHON),--constraint build/oldest.txt)

test-newest:
	$(call test_in,build/newest,$(NEWEST_PYTHON),--upgrade)

define test_in
$(2) -m venv $(1)
$(1)/bin/pip install --quiet $(3) --editable '.[test]'
$(1)/bin/pytest -n 2 --dist worksteal -m 'not long'
endef

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports --no-cache

# Fetch the real data that can be had. See docs/data.md.
data: .venv/.installed-test
	$(BIN)/python -m tests.realdata $(or $(CHIRPSIEVE_TEST_DATA),build/data)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@

# Rerun the experiment of Babak et al. (2005) on simulated data.
paper: .venv/.installed
	mkdir -p build
	$(BIN)/chirpsieve simulate --output build/geo.hdf5 --ifo G1 --noise geo --duration 9000 \
	    --drift 0.1 --lines --signals 0 --glitches 5000 --glitch-snr 25
	$(BIN)/chirpsieve tune build/geo.hdf5 --template 5.04,5.04 --approximant TaylorT1 --f-low 40 \
	    --mismatch 0.008 --spurious-snr 6 --passes 5 --no-gating \
	    --output build/geo.toml --report build/geo.html

# Remake the packaged banks.
banks: .venv/.installed
	$(BIN)/chirpsieve make-bank --mass 1,400 --chirp-mass 5,200 --max-total 400 --max-ratio 10 \
	    --max-spin 0.9 --f-low 25 --output src/chirpsieve/templates/bbh.hdf
	$(BIN)/chirpsieve make-bank --mass 1,3 --max-spin 0.05 --f-low 30 \
	    --output src/chirpsieve/templates/bns.hdf
	$(BIN)/chirpsieve make-bank --mass 3,30 --lighter-mass 1,3 --max-spin 0.9 \
	    --max-neutron-star-spin 0.05 --f-low 35 --output src/chirpsieve/templates/nsbh.hdf
	$(BIN)/chirpsieve make-bank --mass 3,60 --max-spin 0.9 --f-low 30 \
	    --output src/chirpsieve/templates/between.hdf

# Remake the packaged thresholds. L1's playground, whistles and tomtes are left out, to judge them on.
DATA = $(or $(CHIRPSIEVE_TEST_DATA),$(error set CHIRPSIEVE_TEST_DATA))
TUNE = $(BIN)/chirpsieve tune '$(DATA)/playground/[HV]-*'

single-thresholds: .venv/.installed
	$(TUNE) --exclude '$(DATA)/playground_signals.csv' \
	    --template 1.4,1.4 --also 5,5 --also 12,8 --also 30,30 --also 60,60 \
	    --every 1 --passes 6 --glitch-passes 6 --snr 8,13 --least-match 0.97 \
	    --spurious-snr 6.5 --bins 16,20,24,32 --min-detection 0.995 --headroom 2 \
	    --enforce d_hat_r2_hat+rival_ratio --name single --output src/chirpsieve/vetoes/single.toml

bank-thresholds: .venv/.installed
	mkdir -p build
	{ cut -d, -f2 '$(DATA)/playground_signals.csv'; \
	  grep -E 'Whistle|Tomte' '$(DATA)/real_glitches/gravity_spy.csv' | cut -d, -f1; } > build/left_out.csv
	$(TUNE) '$(DATA)/real_glitches/*.hdf5' --exclude build/left_out.csv --bank bbh --bank bns \
	    --segment 6 --every 1 --passes 3 --snr 8,40 --precessing 25,400 --least-match 0.95 \
	    --avoid-snr 12 --spurious-snr 8 \
	    --bins 20 --duration-edges 0.1 --min-detection 0.995 --rival-detection 0.985 --least-rival 1.008 \
	    --enforce d_hat_r2_hat+rival_ratio+xi2_hat --name bank --output build/bank.toml
	sed -e 's/^percentile = .*/&\nloud_snr = 15.0\nloud_product = 2.0/' \
	    -e 's/^    30.0,$$/    35.0, # tuned up to 30 Hz, and only checked with nsbh/' \
	    build/bank.toml > src/chirpsieve/vetoes/bank.toml
