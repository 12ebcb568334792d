#!/usr/bin/env bash
# Runs a composition under a Testground daemon of its own. See docs/testground.md.
set -euo pipefail

usage() {
	cat <<'END'
Usage: plans/run.sh [--out DIR] [--run-ids A,B] [--optimized] COMPOSITION

Builds the pinned Testground, starts its daemon and sync service, runs the
composition, collects its outputs, prints the comparison and stops them again.

  --out DIR      where archives and logs go (default: a new folder in plans/outputs)
  --run-ids A,B  only these runs of the composition, in this order
  --optimized    build the plan with go build, since exec:go doesn't optimise

Exit status: 0 if every run passed, 1 if not, 2 for a wrong call.
END
}

say() { echo "[${SECONDS}s] $*" >&2; }
fail() { echo "run.sh: $*" >&2; exit 1; }
refuse() { echo "run.sh: $*; see plans/run.sh --help" >&2; exit 2; }

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

read_arguments() {
	composition='' out='' run_ids='' optimized=''
	while [ $# -gt 0 ]; do
		case $1 in
		-h | --help) usage; exit ;;
		--optimized) optimized=yes ;;
		--out) [ -n "${2-}" ] || refuse "--out needs a directory"; out=$2; shift ;;
		--run-ids) [ -n "${2-}" ] || refuse "--run-ids needs names"; run_ids=$2; shift ;;
		-*) refuse "unknown option $1" ;;
		*) [ -z "$composition" ] || refuse "give one composition at a time"; composition=$1 ;;
		esac
		shift
	done
	[ -n "$composition" ] || refuse "COMPOSITION is missing"
	[ -f "$composition" ] || refuse "there is no file $composition"
	command -v go >/dev/null || fail "go is not on the PATH"
	[ -z "$optimized" ] || grep -q PLAN_BINARY "$composition" ||
		refuse "--optimized needs a composition whose artifact is PLAN_BINARY, as in smoke.toml"
}

# Each job has a process group of its own, so that stopping it stops its children
# too, and nothing else.
jobs_started=()
start() {
	set -m
	"$@" </dev/null &
	set +m
	jobs_started+=("$!")
}

# A job that has been waited for is forgotten, since its ID may be used again.
finish() {
	local status=0 i
	wait "$1" || status=$?
	for i in "${!jobs_started[@]}"; do
		[ "${jobs_started[i]}" != "$1" ] || unset 'jobs_started[i]'
	done
	return $status
}

# A shell handles no signal while a command runs in the foreground.
await() { start "$@"; finish $!; }

stop_jobs() {
	local job
	for job in ${jobs_started[@]+"${jobs_started[@]}"}; do kill -TERM -- "-$job" || true; done
	wait
} 2>/dev/null

# keep copies a file so that no other run sees half of it.
keep() { cp "$1" "$2.$$"; mv "$2.$$" "$2"; }

# The flags are those of exec:go, which then finds the standard library compiled.
# Testground only starts processes, and builds much faster unoptimised.
build_testground() {
	[ ! -x "$bin/testground" ] || return 0
	say "building Testground, once, into $bin"
	like_exec_go go -C "$root/plans/tools" build -o "$home/tools/" -ldflags='-s -w' \
		-gcflags='all=-N -l -dwarf=false' -gcflags='std=-N -l' tool
	keep "$home/tools/cmd" "$bin/sync-service"
	keep "$home/tools/testground" "$bin/testground" # last, as it marks the build complete
}

# Without -trimpath, each run's new directory would have the module compiled again.
like_exec_go() { CGO_ENABLED=0 GOFLAGS="$(go env GOFLAGS) -trimpath" "$@"; }

# build_own NAME PACKAGE starts from the last binary, which go build then links
# again only after a change. It is kept outside the repository, all of which is
# sent to the daemon.
build_own() {
	[ ! -f "$cache/$1" ] || cp "$cache/$1" "$home/$1"
	go -C "$root" build -o "$home/$1" "$2"
	keep "$home/$1" "$cache/$1"
}

build_plan() {
	cd "$root"
	if [ -n "$optimized" ]; then
		build_own plan ./plans
		return
	fi
	# The daemon will be offline, so fetch what its build asks for, on a copy of go.mod.
	cp go.mod go.sum "$home/"
	go mod tidy -modfile="$home/go.mod"
	go list -modfile="$home/go.mod" -m all >/dev/null
}

build_all() {
	local job jobs=()
	say "building the plan and the smartpubsub command"
	start build_testground; jobs+=("$!")
	start build_plan; jobs+=("$!")
	start build_own smartpubsub ./cmd/smartpubsub; jobs+=("$!")
	for job in "${jobs[@]}"; do finish "$job" || fail "a build failed"; done
}

listening() { (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

# serve PORT LOG COMMAND... starts a server, and waits until it listens.
serve() {
	local port=$1 log=$2 deadline=$((SECONDS + 60))
	shift 2
	! listening "$port" || fail "port $port is taken; is another Testground running?"
	start "$@" >"$log" 2>&1
	until listening "$port"; do
		kill -0 $! 2>/dev/null && [ $SECONDS -lt $deadline ] || fail "$1 did not start; see $log"
		sleep 0.1
	done
}

# Of the daemon's lines, several for each instance, show phases and the first failures.
show_progress() {
	local line shown=0
	while IFS= read -r line; do
		case $line in
		*'performing build'*) say "  Testground is building the plan" ;;
		*'starting run'*) say "run ${line#*starting run?}" ;;
		*' phase: '* | *' result: '*) say "  ${line##*>> }" ;;
		*INCOMPLETE*) [ $((shown += 1)) -gt 3 ] || say "  ${line#*<< }died, and the others wait for their timeout; see $out/run.log" ;;
		*FAIL* | *CRASH* | *' warning: '*) [ $((shown += 1)) -gt 3 ] || say "  ${line#*<< }" ;;
		esac
	done
}

run_composition() {
	"$bin/testground" run composition --file "$composition" --wait ${run_ids:+--run-ids "$run_ids"} 2>&1 |
		tee "$out/run.log" | uncolour | show_progress
}

uncolour() {
	local line
	while IFS= read -r line; do
		while [[ $line =~ $'\e'\[[0-9\;]*m ]]; do line=${line//"${BASH_REMATCH[0]}"/}; done
		printf '%s\n' "$line"
	done
}

# session is all that uses the network, from the servers' start to their end.
session() {
	local status=0 dir archives=()
	export TESTGROUND_HOME=$home/testground TMPDIR=$home GOPROXY=off GOSUMDB=off
	# Given a container engine, the health check would pull and start four images.
	export DOCKER_HOST=unix://$home/no-docker
	[ -z "$optimized" ] || export PLAN_BINARY=$home/plan
	mkdir "$TESTGROUND_HOME"
	cat >"$TESTGROUND_HOME/.env.toml" <<-'END'
		daemon = { listen = "127.0.0.1:8042", scheduler = { task_timeout_min = 1440 } }
		client = { endpoint = "http://127.0.0.1:8042" }
	END
	serve 5050 "$out/sync-service.log" "$bin/sync-service"
	serve 8042 "$out/daemon.log" like_exec_go "$bin/testground" daemon
	"$bin/testground" plan import --from "$root" --name smartpubsub >"$out/run.log" 2>&1 || fail "the import failed; see $out/run.log"
	say "running $composition"
	await run_composition || status=1
	[ $status = 0 ] || tail -n 1 "$out/run.log" >&2

	# The option --collect would skip a run that failed.
	for dir in "$TESTGROUND_HOME"/data/outputs/local_exec/*/*; do
		[ -d "$dir" ] || continue
		"$bin/testground" collect --runner local:exec --output "$out/${dir##*/}.tgz" "${dir##*/}" >>"$out/run.log" 2>&1 || status=1
		! compgen -G "$dir/*/*/report.json" >/dev/null || archives+=("$out/${dir##*/}.tgz")
	done
	[ ${#archives[@]} -gt 0 ] && "$home/smartpubsub" collect "${archives[@]}" || status=1
	return $status
}

# The sync service listens on all interfaces, and both servers on fixed ports.
run_session() {
	local isolate=(unshare --map-root-user --net)
	if "${isolate[@]}" ip link set lo up 2>/dev/null; then
		export root home bin out composition run_ids optimized SECONDS
		await "${isolate[@]}" "$BASH" -c 'ip link set lo up && source "$1" && session' session "$root/plans/run.sh"
	else
		say "can't make a network namespace: the sync service listens on port 5050 of all interfaces"
		session
	fi
}

main() {
	local status=0 pins
	read_arguments "$@"
	pins=$(cat "$root/plans/tools/go.mod" "$root/plans/tools/go.sum" | cksum | cut -d' ' -f1)
	cache=${XDG_CACHE_HOME:-$HOME/.cache}/smartpubsub
	bin=$cache/testground-$(go env GOOS)-$(go env GOARCH)-$pins
	out=${out:-$root/plans/outputs/$(basename "$composition" .toml)-$(date +%Y%m%d-%H%M%S)}
	mkdir -p "$out" "$bin"
	home=$(mktemp -d)
	trap 'stop_jobs; rm -rf "$home"' EXIT
	build_all
	run_session || status=1
	say "$([ $status = 0 ] && echo passed || echo FAILED); archives and logs are in $out"
	exit $status
}

trap stop_jobs EXIT
trap 'exit 1' INT TERM HUP
[ "$0" = session ] || main "$@"
