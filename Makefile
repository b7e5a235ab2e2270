# docs/development.md says what each target needs.

CARGO ?= cargo
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
ALL_KINDS := office,measured,house,farm

.PHONY: build demo test test-system test-radio test-binaries lint check-shipped clean
.PHONY: test-faults test-mutants test-lengthy test-unmet
.PHONY: fuzz bench soak bench-binaries deb test-arm64 test-armhf test-systemd test-install figures ns3

build:
	$(CARGO) build --locked --release

# The demo says for itself what it cannot do without a package, so a refused install does not stop it.
demo:
	-@scripts/need build demo
	$(CARGO) build --locked --release
	$(TARGET)/release/fairmac-lab demo

test:
	$(CARGO) test --locked --workspace

SYSTEM_TESTS = PATH="$$PATH:/usr/sbin:/sbin:$(TARGET)/debian/prometheus/usr/bin" \
	$(CARGO) test --locked --workspace --tests --no-fail-fast -- --ignored --skip unmet_ --skip lengthy_

# Installing prometheus would start its server, so promtool is only unpacked.
# The tests in modules (tests/daemon, tests/fairmacctl) mostly wait, each in namespaces of its own, so several run at once.
# All others run alone, since they take figures in real time.
test-system:
	@scripts/need system
	@command -v promtool >/dev/null || scripts/unpack prometheus prometheus >/dev/null
	$(SYSTEM_TESTS) --test-threads=4 ::
	$(SYSTEM_TESTS) --test-threads=1 --skip ::

test-radio: test-binaries
	@$(MAKE) --no-print-directory --jobs=2 --output-sync $(addprefix vm/,$(shell cd tests/radio && ls -S *.sh))

vm/%.sh:
	scripts/vm tests/radio/$*.sh

test-systemd:
	package=$$(packaging/build-deb amd64) && disk=$$(scripts/debian-disk) && \
		scripts/vm --timeout 900 --disk "$$disk" --add "$$package" tests/systemd/service.sh

test-install:
	package=$$(packaging/build-deb "$$(dpkg --print-architecture)") && scripts/test-install "$$package"

test-arm64 test-armhf: test-%:
	scripts/cross $* test --locked -p fairmac-protocol -p fairmac-radiotap --tests

# Every figure from ns-3: the README's table and plot, and the censuses of docs/schemes.md.
ns3:
	@scripts/need build ns3
	ns3/referee/headline --plot docs/plots/ns3.svg
	for place in calm indoor; do ns3/referee/census --first 7000 --count 56 --place $$place $(if $(FAIRMAC_MEASURED_LINKS),--kinds $(ALL_KINDS)); done
	ns3/referee/census --first 7200 --count 7 --kinds crowd

# The lab's system tests again, held to their exact targets. It needs a quiet machine.
figures:
	@scripts/need system
	FAIRMAC_STRICT=1 PATH="$$PATH:/usr/sbin:/sbin" $(CARGO) test --locked --workspace --no-fail-fast \
		--test lab_goodput --test lab_traffic --test lab_mixes --test lab_faults -- --ignored --test-threads=1 --nocapture

# The same selection as `make test`, so that the two share every compiled dependency.
test-binaries:
	$(CARGO) build --locked --workspace --bins --tests

# Crowds, which take too long for CI.
test-lengthy:
	$(CARGO) test --locked --workspace --tests --no-fail-fast -- --ignored lengthy_

# Targets that the core does not reach yet. This fails.
test-unmet:
	$(CARGO) test --locked --workspace --tests --no-fail-fast -- --ignored unmet_

test-faults:
	FAIRMAC_SEEDS=0..10000 $(CARGO) test --locked --workspace --test network faults

test-mutants:
	scripts/mutants

# Ten minutes a target; FUZZ_SECONDS changes that.
fuzz:
	fuzz/run

lint:
	@scripts/need lint
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	git grep -lE '^#!.*sh$$|^# shellcheck shell' | xargs shellcheck --external-sources --source-path=SCRIPTDIR

check-shipped: test-binaries
	@scripts/need lint
	scripts/check-shipped

bench: bench-binaries
	$(TARGET)/release/fairmac-bench

soak: bench-binaries
	$(TARGET)/release/fairmac-bench soak

bench-binaries:
	@scripts/need bench
	$(CARGO) build --locked --release --workspace

deb:
	packaging/build-deb amd64
	packaging/build-deb arm64
	packaging/build-deb armhf

clean:
	$(CARGO) clean
