#!/usr/bin/env bash
# Installs spinodal in each way, and makes a first run with each in an empty folder: by cargo from its packaged crate and
# from git, and by pip from a folder, a wheel and git. It checks what is committed, and takes several release builds.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The builds share their dependencies.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$work/target}

first_run() {
  mkdir "$work/$1-run"
  cd "$work/$1-run"
  PATH=$work/$1/bin:$PATH
  spinodal new >a.toml
  spinodal run a.toml --quiet
  grep -q '"status": "finished"' out/a/run.json
  test -s out/a/report.html -a -s out/a/phi_0010.png
  ! PMI_SIZE=2 spinodal run a.toml 2>refusal && grep -q "built without MPI" refusal || return 1
  echo "installed from $1, and ran"
}

cd "$work"
git clone --quiet "$checkout" clone
(cd clone && cargo package --workspace --locked --no-verify --target-dir "$work/packed")
for crate in packed/package/*.crate; do tar -xzf "$crate"; done
rm -rf clone
# The kernels' crate stands in for its published copy.
cargo install --root crate --path spinodal-[0-9]* --config "patch.crates-io.spinodal-kernels.path='$(echo "$work"/spinodal-kernels-*)'"
rm -rf spinodal-*
(first_run crate)

cargo install --locked --root git --git "file://$checkout" spinodal
(first_run git)

with_pip() {
  python3 -m venv "$1"
  "$1/bin/pip" install --quiet "$2"
  (first_run "$1" && python -c 'import spinodal; spinodal.Simulation(spinodal.load("a.toml")).step(10)')
}

git clone --quiet "$checkout" clone
with_pip folder ./clone
folder/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./clone
rm -rf clone
with_pip wheel wheels/*.whl
with_pip url "git+file://$checkout"
