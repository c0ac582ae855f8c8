.PHONY: setup test lint

setup:
	scripts/install-packages.sh scripts/packages/build.txt

lint: setup
	scripts/install-packages.sh scripts/packages/test.txt
	cargo fmt --all --check
	git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
	cargo clippy --locked --workspace --all-targets -- -D warnings

test: lint
	cargo test --locked --workspace
