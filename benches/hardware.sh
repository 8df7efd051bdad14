#!/usr/bin/env bash
# Times and checks one GPU, and writes what it finds as one Markdown table. It needs only a built `spinodal`.
set -euo pipefail

usage() {
  cat <<'END'
Usage: hardware.sh [--binary PATH] [--device NAME|INDEX] [--cells "256 512 1024"] [--papers "NAME ..."]
                   [--seconds 570] [--out hardware.md]

  --binary   the `spinodal` to run [default: a checkout's release build, or the one beside this script, or on PATH]
  --device   the GPU, as `spinodal devices` names it [default: the best]
  --cells    the sides of the cubes to time
  --papers   the papers for `spinodal verify` [default: all]
  --seconds  what has not finished by then is stopped, and the table says so
  --out      the table; the commands' whole output goes beside it, into a .log file

The exit status is 0 if all passed, 1 if anything failed or was stopped, and 2 for a wrong call.
END
}

refuse() {
  echo "hardware.sh: $1" >&2
  exit 2
}

binary=
device=()
cells="256 512 1024"
papers=
seconds=570
out=hardware.md
while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) usage && exit ;;
    --binary) binary=${2-} ;;
    --device) device=(--device "${2-}") ;;
    --cells) cells=${2-} ;;
    --papers) papers=${2-} ;;
    --seconds) seconds=${2-} ;;
    --out) out=${2-} ;;
    *) refuse "there is no option \`$1\`; see --help" ;;
  esac
  [ -n "${2-}" ] || refuse "\`$1\` needs a value"
  shift 2
done
[[ $seconds =~ ^[1-9][0-9]*$ ]] || refuse "\`--seconds\` must be a whole number"
[[ $cells =~ ^[0-9\ ]*[0-9][0-9\ ]*$ ]] || refuse "\`--cells\` must be whole numbers with spaces between them"

here=$(dirname "$0")
for candidate in "${CARGO_TARGET_DIR:-$here/../target}/release/spinodal" "$here/spinodal" spinodal; do
  [ -n "$binary" ] || binary=$(command -v "$candidate" || true)
done
version=$("$binary" --version 2>/dev/null) || refuse "cannot run \`${binary:-spinodal}\`; use \`cargo build --release\`, or --binary"

log=${out%.md}.log
: >"$log" || refuse "cannot write $log"
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
# The hardware kernels are what a card runs. This makes a software adapter run them too.
gpu=(--backend gpu --kernels hardware ${device[@]+"${device[@]}"})
verdict=0

# Starts a command of spinodal's in the background. Its output goes to `$work/NAME.out` and `.err`.
begin() {
  local name=$1
  shift
  echo "spinodal $*" | tee "$work/$name.call" >&2
  { "$binary" "$@" & } >"$work/$name.out" 2>"$work/$name.err"
  echo $! >"$work/$name.pid"
}

# Waits for a command, and sets `status` to its exit status, or to `stopped` if the time ran out.
end() {
  local name=$1 pid
  pid=$(<"$work/$name.pid")
  while kill -0 "$pid" 2>/dev/null && [ "$SECONDS" -lt "$seconds" ]; do sleep 0.2; done
  status=0
  # On a gentler signal, a child that has only just been forked would run this script's exit trap.
  if kill -KILL "$pid" 2>/dev/null; then status=stopped; fi
  wait "$pid" 2>/dev/null || { code=$? && [ "$status" = stopped ] || status=$code; }
  cat "$work/$name".{call,out,err} >>"$log"
}

# A row of the table, from its six cells. Messages and names may hold a `|`.
row() {
  printf '| %s ' "${@//|/\\|}"
  echo '|'
}

# The row of a command that gave no figures.
outcome() {
  local name=$1 title=$2 result
  case $status in
    0) result=$(tail -n 1 "$work/$name.out") ;;
    stopped) result="STOPPED after $seconds s" ;;
    *) result="FAILS: $(grep -m 1 '^error' "$work/$name.err" || echo "exit status $status")" ;;
  esac
  if [ "$status" = stopped ] && grep -q '^On ' "$work/$name.out"; then
    result+="; by then $(grep -cE ' ok(,.*)?$' "$work/$name.out" || true) checks had passed"
    result+=", and $(grep -c ' FAILS' "$work/$name.out" || true) had failed"
  fi
  [ "$status" = 0 ] || verdict=1
  row "$title" "$result" "" "" "" ""
}

# The text of one key of `bench --json`, which has a key on each line.
text_of() {
  sed -n "s/^ *\"$1\": \"\(.*\)\",\$/\1/p" "$work/$2.out" | head -n 1
}

# A row for the copy speed, for each step, and for each of its kernels.
timings() {
  awk -v grid="$2" '
    { key = $1; gsub(/[":]/, "", key); value = $2; gsub(/[",]/, "", value); seen[key] = value }
    key == "copy_gb_per_second" { printf "| %s | copy | | 8 | %.4g | 100%% |\n", grid, value }
    BEGIN { kinds["controlled"] = "a controlled step"; kinds["stage"] = "a stage"; kinds["cycle"] = "a V-cycle" }
    key == "scheme" { print_row("**" value "**, " (seen["name"] in kinds ? kinds[seen["name"]] : "a whole step")); in_kernels = 1 }
    key == "tuning" { in_kernels = 0 }
    key == "share_of_copy" && in_kernels { print_row("`" seen["name"] "`") }
    function print_row(what) {
      printf "| %s | %s | %.4g | %d | %.4g | %.0f%% |\n", grid, what, seen["milliseconds"], seen["bytes_per_cell"],
        seen["gb_per_second"], 100 * seen["share_of_copy"]
    }' "$work/$1.out"
}

# The smallest of benchmarks names the card, and shows that it can be used at all.
begin card bench --gpu-only --json --cells 8 --precision mixed "${gpu[@]}"
end card
[ "$status" != 2 ] || refuse "$(sed 's/^error: //' "$work/card.err")"

{
  row Case "Kernel or result" ms "Bytes a cell" GB/s "Share of the copy speed"
  row --- --- ---: ---: ---: ---:
  if [ "$status" = 0 ]; then
    row Card "$(text_of device card)" "" "" "" ""
    row Driver "$(text_of driver card)" "" "" "" ""
  else
    outcome card Card
  fi
  row Program "$version" "" "" "" ""

  # The timings come first, and have the card to themselves.
  for side in $cells; do
    for precision in f32 mixed; do
      begin bench bench --gpu-only --json --cells "$side" --precision "$precision" "${gpu[@]}"
      end bench
      if [ "$status" = 0 ]; then
        timings bench "$side^3 $precision"
      elif [ "$status" = 2 ] && grep -q 'does not fit' "$work/bench.err"; then
        row "$side^3 $precision" "does not fit this card" "" "" "" ""
      else
        outcome bench "$side^3 $precision"
      fi
    done
  done

  # These mostly wait for the driver's compiler, so they run side by side.
  read -ra names <<<"$papers"
  begin papers verify ${names[@]+"${names[@]}"} "${gpu[@]}"
  begin twins verify --against-cpu "${gpu[@]}"
  end twins
  outcome twins "Agreement with the CPU, and tuning"
  end papers
  outcome papers "\`verify${papers:+ $papers}\`"
} >"$work/table"

tee "$out" <"$work/table"
echo "The table is in $out, and the whole output in $log." >&2
exit "$verdict"
