#!/usr/bin/env bash
# Checks that a change only moves code: every simulated run of the protocols' tests must send the
# same messages and write the same to disk, at the same times, in the working tree as at a commit.
# Usage: tools/samebytes.sh COMMIT [PACKAGE...]
set -euo pipefail
cd "$(dirname "$0")/.."
commit=${1:?usage: tools/samebytes.sh COMMIT [PACKAGE...]}
shift
[ $# -gt 0 ] || set -- ./scoutsubs ./pulsarcast ./fastdelivery ./vitis

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/tree"
git archive "$commit" | tar -x -C "$work/tree"

digests() { SMARTPUBSUB_DIGESTS=1 go -C "$1" test -v -vet=off "${@:2}" | grep -o 'DIGEST .*' | sort; }
digests "$work/tree" "$@" >"$work/before"
digests . "$@" >"$work/after"
diff "$work/before" "$work/after"
echo "$(wc -l <"$work/after") runs are the same"
