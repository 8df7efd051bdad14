# shellcheck shell=bash
# What tests/run.sh and tests/thorough.sh share.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# Nothing may wait for a terminal.
exec </dev/null

target=${CARGO_TARGET_DIR:-$PWD/target}
logs=$target/test-logs
mkdir -p "$logs"
# Mesa complains if this is unset, as it is in containers.
export XDG_RUNTIME_DIR=${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}
# The tests compile many kernels and run each only briefly. Lavapipe compiles a third faster if it does not optimise.
export GALLIVM_PERF=nopt

give_up() {
  echo "$0: $1" >&2
  exit 1
}

# Installs those of these Debian packages that are missing. Fails if that cannot be done here.
install_packages() {
  local missing=() as_root=() package
  command -v apt-get >/dev/null || return 1
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "installing ${missing[*]}"
  if [ "$(id -u)" != 0 ]; then
    # Only a job in a terminal's foreground can ask for a password.
    [[ $(ps -o stat= -p $$) == *+* ]] && as_root=(sudo) || as_root=(sudo -n)
  fi
  "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

require_rust() {
  command -v cargo >/dev/null || give_up "Rust is missing; see https://rustup.rs"
  cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 ||
    rustup component add rustfmt clippy || give_up "rustfmt or clippy is missing"
}

# Installs lavapipe if the built binary finds no GPU.
require_a_gpu() {
  has_a_gpu() { [[ $("$target/debug/spinodal" devices) == *$'\n0 '* ]]; }
  has_a_gpu || install_packages mesa-vulkan-drivers libvulkan1 || true
  has_a_gpu || give_up "no Vulkan driver was found, and none could be installed. The tests need a GPU, or Mesa's software
driver lavapipe with the Vulkan loader. The packages are mesa-vulkan-drivers and libvulkan1 on Debian and Ubuntu,
mesa-vulkan-drivers and vulkan-loader on Fedora, and vulkan-swrast and vulkan-icd-loader on Arch."
}

# Runs a command under a title, and says how long it took.
step() {
  local title=$1 began=$SECONDS
  shift
  echo "== $title"
  "$@"
  echo "== $title: $((SECONDS - began)) s"
}

# Runs these functions at the same time, and prints their output in turn. Fails if any of them does.
side_by_side() {
  local name pids=() failed=()
  for name in "$@"; do
    "$name" >"$logs/$name.log" 2>&1 &
    pids+=($!)
  done
  # Background jobs do not hear Ctrl-C, so the whole group is told to stop.
  trap 'trap - INT; kill 0' INT
  for name in "$@"; do
    wait "${pids[0]}" || failed+=("$name")
    pids=("${pids[@]:1}")
    cat "$logs/$name.log"
  done
  trap - INT
  [ ${#failed[@]} = 0 ] || give_up "failed: ${failed[*]}; the output is also in $logs"
}
