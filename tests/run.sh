#!/usr/bin/env bash
# Every check and every test, GPU tests included. On Debian it installs what is missing.
set -euo pipefail
cd "$(dirname "$0")/.."

# Mesa complains if this is unset, as it is in containers.
export XDG_RUNTIME_DIR=${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}
target=${CARGO_TARGET_DIR:-$PWD/target}
export SPINODAL=$target/debug/spinodal
swiftshader=${SWIFTSHADER_ICD:-/usr/lib/chromium/vk_swiftshader_icd.json}
cargo_test=(cargo test --locked --package spinodal --package spinodal-python --features spinodal/mpi)
sample=run::tests::sample::every_kind_of_kernel_matches_cpu
# The library's tests in these modules compile thousands of kernels, and run each only briefly.
compiling=(analysis:: gpu:: run::tests::)

# Lavapipe stands in for a GPU, and Chromium, which opens the report, brings a second driver: SwiftShader.
install_packages() {
  local missing=() as_root=() package
  for package in mesa-vulkan-drivers libvulkan1 vulkan-validationlayers chromium mpich libmpich-dev libclang-dev; do
    dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package")
  done
  python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3 python3-venv)
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# The layers only print what they find, so their output decides.
under_validation_layers() {
  local log=$target/validation.log
  VK_INSTANCE_LAYERS=VK_LAYER_KHRONOS_validation VK_LAYER_SETTINGS_PATH=$PWD/tests/vk_layer_settings.txt \
    "$@" >"$log" 2>&1 || { cat "$log"; return 1; }
  grep -q 'Current Enables.*SYNCHRONIZATION' "$log" || { echo "the validation layers did not run; see $log"; return 1; }
  ! grep -E 'Validation (Error|Warning)' "$log"
}

repeat_sample() {
  if [ -e /etc/debian_version ] || [ -e "$swiftshader" ]; then
    VK_ICD_FILENAMES=$swiftshader "${cargo_test[@]}" --tests -- --exact "$sample"
    under_validation_layers "${cargo_test[@]}" --tests -- --exact "$sample" --nocapture
  else
    echo "left out: SwiftShader and the validation layers; install both, and set SWIFTSHADER_ICD"
  fi
}

check_python() {
  python3 -m venv "$target/venv"
  hash -r
  pip install --quiet --no-compile --disable-pip-version-check -r tests/requirements.txt
  ruff format --check .
  ruff check .
  MYPYPATH=python mypy --strict --ignore-missing-imports --cache-dir "$target/mypy" benches python/spinodal
}

# With the features that the tests were built with, only the binding itself is compiled.
install_wheel() {
  local log=$target/wheel.log
  rm -rf "$target/wheels"
  maturin build --profile dev --features as-tested --compatibility linux --out "$target/wheels" >"$log" 2>&1 || { cat "$log"; return 1; }
  ! grep 'Compiling spinodal v' "$log" || { echo "the solver was compiled twice; update \`as-tested\` in python/Cargo.toml"; return 1; }
  pip install --quiet --no-compile --disable-pip-version-check --no-deps --force-reinstall "$target"/wheels/*.whl
}

if [ -e /etc/debian_version ]; then install_packages; fi
PATH=$target/venv/bin:$PATH
# Debian prefers Open MPI, if that is installed too.
if command -v mpicc.mpich >/dev/null; then export MPICC=${MPICC:-mpicc.mpich}; fi
# It mostly waits for downloads, so it runs beside clippy.
check_python &
python_checks=$!

cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 || rustup component add rustfmt clippy
cargo fmt --all --check
rustfmt --check --edition 2024 fuzz/fuzz_targets/*.rs
cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
cargo clippy --locked -- -D warnings
wait "$python_checks"

# This builds the binary too.
"${cargo_test[@]}" --no-run
install_wheel

# Lavapipe compiles a third faster if it does not optimise.
GALLIVM_PERF=nopt "${cargo_test[@]}" --tests -- "${compiling[@]}"
# The sample takes one core, so it runs beside the other tests.
GALLIVM_PERF=nopt repeat_sample >"$target/sample.log" 2>&1 &
repeated_sample=$!
# On the small grids that remain, lavapipe's threads would only wait for each other.
LP_NUM_THREADS=0 "${cargo_test[@]}" -- "${compiling[@]/#/--skip=}"
wait "$repeated_sample" || { cat "$target/sample.log"; exit 1; }
grep -E '^(test run::|left out)' "$target/sample.log"
PYTHONDONTWRITEBYTECODE=1 pytest -q -p no:cacheprovider --numprocesses 2 tests
