.PHONY: setup demo lint test test-docker test-pci test-debian-13 deb bench experiments campaign soak fuzz

PROFILE = release

setup:
	scripts/install-packages.sh scripts/packages/build.txt

demo: setup
	cargo run --locked --profile $(PROFILE) --package ratewire -- demo

soak: setup
	scripts/install-packages.sh scripts/packages/test.txt
	RATEWIRE_SOAK_SECONDS=900 cargo test --locked --package ratewire --test live soak -- --nocapture

fuzz: setup
	fuzz/run.sh

# `--all-targets` leaves out the live tests, which `cargo test` runs only when named.
CLIPPY = cargo clippy --locked --workspace --features ratewire-fuzz/libfuzzer

lint: setup
	scripts/install-packages.sh scripts/packages/test.txt
	cargo fmt --version && cargo clippy --version || rustup component add rustfmt clippy
	cargo fmt --all --check
	git ls-files -z '*.sh' 'packaging/p*' .ci/run | xargs -0 shellcheck
	$(CLIPPY) --all-targets -- -D warnings
	$(CLIPPY) --test live -- -D warnings

# Live tests share the machine with whatever else runs, so they get a second try. No other test does.
LIVE_TESTS = cargo test --locked --workspace --test live

test: lint
	cargo test --locked --workspace
	$(LIVE_TESTS) || { echo "warning: a live test failed; all must pass on this second run"; $(LIVE_TESTS); }

test-docker:
	docker/check/run.sh

test-pci:
	scripts/pci/run.sh $(PARTS)

test-debian-13:
	scripts/test-debian-13.sh $(PARTS)

deb: setup
	cargo build --locked --profile $(PROFILE) --package ratewire
	packaging/build-deb.sh $(or $(CARGO_TARGET_DIR),target)/$(PROFILE:dev=debug)/ratewire target

experiments:
	cargo run --locked --profile $(PROFILE) --package ratewire-experiments -- $(ONLY) $(if $(TRACE),--trace '$(TRACE)')

campaign:
	CAMPAIGN=100000 cargo test --locked --profile $(PROFILE) --package ratewire-sim --test sim campaign -- --nocapture

bench: setup
	scripts/install-packages.sh scripts/packages/test.txt
	cargo run --locked --release --package ratewire-bench -- $(ARGS)
