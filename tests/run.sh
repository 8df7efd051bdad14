#!/usr/bin/env bash
# Every check and every test, GPU tests included. On Debian it installs what is missing.
set -euo pipefail
cd "$(dirname "$0")/.."

install() {
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# Mesa complains if this is unset, as it is in containers.
export XDG_RUNTIME_DIR=${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}
target=${CARGO_TARGET_DIR:-$PWD/target}
export SPINODAL=$target/debug/spinodal

cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 || rustup component add rustfmt clippy
cargo fmt --check
rustfmt --check --edition 2024 src/fuzz.rs fuzz/fuzz_targets/*.rs
cargo clippy --locked --all-targets --all-features -- -D warnings
cargo clippy --locked --lib --all-features -- -D warnings --cfg fuzzing
# This builds the binary too, with the tests' features, so that nothing is compiled twice.
cargo test --locked --no-run

# The software adapter, lavapipe, stands in where there is no GPU.
grep -q '^0 ' <<<"$("$SPINODAL" devices)" || install mesa-vulkan-drivers libvulkan1

[ -n "${CHROMIUM:-}" ] || command -v chromium >/dev/null || install chromium
python3 -c 'import ensurepip' 2>/dev/null || install python3 python3-venv
python3 -m venv "$target/venv"
PATH=$target/venv/bin:$PATH
pip install --quiet --disable-pip-version-check -r tests/requirements.txt
ruff format --check .
ruff check .
mypy --strict --ignore-missing-imports --cache-dir "$target/mypy" benches

cargo test --locked
PYTHONDONTWRITEBYTECODE=1 pytest -q -p no:cacheprovider tests
