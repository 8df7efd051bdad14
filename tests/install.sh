#!/usr/bin/env bash
# Installs spinodal both ways, from its packaged crate and from git, and makes a first run with each in an empty folder.
# It checks what is committed, and takes two release builds.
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
