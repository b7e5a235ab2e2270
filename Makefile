# docs/development.md says what each target needs.

CARGO ?= cargo
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))

.PHONY: build demo test test-system test-binaries lint clean

build:
	$(CARGO) build --locked --release

# The demo says for itself what it cannot do without a package, so a refused install does not stop it.
demo:
	-@scripts/need build demo
	$(CARGO) build --locked --release
	$(TARGET)/release/fairmac-lab demo

test:
	$(CARGO) test --locked --workspace

# Installing prometheus would start its server, so promtool is only unpacked.
test-system:
	@scripts/need system
	@command -v promtool >/dev/null || scripts/unpack prometheus prometheus >/dev/null
	PATH="$$PATH:/usr/sbin:/sbin:$(TARGET)/debian/prometheus/usr/bin" \
		$(CARGO) test --locked --workspace --tests --no-fail-fast -- --ignored --test-threads=1

# The same selection as `make test`, so that the two share every compiled dependency.
test-binaries:
	$(CARGO) build --locked --workspace --bins --tests

lint:
	@scripts/need lint
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	git grep -lE '^#!.*sh$$|^# shellcheck shell' | xargs shellcheck --external-sources --source-path=SCRIPTDIR

clean:
	$(CARGO) clean
