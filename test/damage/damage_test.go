package damage

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// kinds are the files of a data directory. Of several that match, the largest is damaged.
var kinds = []struct {
	name, pattern string
	// at returns the byte in which a bit flips, and at which the file is cut.
	at func(content []byte) int
	// holdsEvents is set if a lone node may lose some with the file.
	holdsEvents bool
}{
	{"log", "events/*.log", middle, true},
	{"table", "events/*.sst", middle, true},
	{"manifest", "events/MANIFEST-*", middle, false},
	// Much of this file is ignored, and damage there has nothing to report.
	{"options", "events/OPTIONS-*", func(b []byte) int { return bytes.Index(b, []byte("Bytewise")) }, false},
	{"manifest marker", "events/marker.manifest.*", nil, false},
	{"format marker", "events/marker.format-version.*", nil, false},
	{"count", "events.synced", middle, false},
	{"key", "key", func(b []byte) int { return len(b) / 4 }, false},
	{"format", "format", middle, false},
	{"version", "format", func(b []byte) int { return len(b) - 2 }, false},
	{"peers", "peers.json", middle, false},
}

func middle(content []byte) int { return len(content) / 2 }

// fault is one way to damage a data directory.
type fault struct {
	apply       func(t *testing.T, dir string)
	holdsEvents bool
}

// eachFault runs a test for each fault, or without SMARTPUBSUB_FULL for those named.
func eachFault(t *testing.T, usual []string, test func(*testing.T, fault)) {
	for _, kind := range kinds {
		for _, how := range []string{"flipped", "cut"} {
			change := func(b []byte, at int) []byte {
				if b[at] ^= 1; how == "cut" {
					return b[:at]
				}
				return b
			}
			apply := func(t *testing.T, dir string) {
				path, content := largest(t, dir, kind.pattern)
				if kind.at == nil { // A marker is empty, and its name is its content.
					check(t, os.Rename(path, string(change([]byte(path), len(path)-2))))
				} else {
					check(t, os.WriteFile(path, change(content, kind.at(content)), 0o600))
				}
			}
			if name := how + " " + kind.name; full() || slices.Contains(usual, name) {
				t.Run(name, func(t *testing.T) { test(t, fault{apply, kind.holdsEvents}) })
			}
		}
	}
}

// largest looks only at the current manifest, since Pebble keeps the one before.
func largest(t *testing.T, dir, pattern string) (path string, content []byte) {
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	if check(t, err); len(paths) == 0 {
		t.Fatalf("there is no %s", pattern)
	}
	if strings.Contains(pattern, "MANIFEST") {
		paths = paths[len(paths)-1:]
	}
	for _, p := range paths {
		c, err := os.ReadFile(p)
		if check(t, err); len(c) >= len(content) {
			path, content = p, c
		}
	}
	return path, content
}

// followAdvice waits until a node says "damaged". If it exits, it takes the one step
// that the message names, and starts the node again.
func (n node) followAdvice(bootstrap ...node) node {
	n.t.Helper()
	n.await(`say "damaged"`, func() bool { return n.says("damaged") && (n.hasExited() || len(n.out.lines()) > 0) })
	if !n.says("start the node again") {
		return n
	}
	n.await("exit", n.hasExited)
	if file := regexp.MustCompile(`the file "(\w+)" is damaged: delete it`).FindStringSubmatch(n.log.String()); file != nil {
		check(n.t, os.Remove(filepath.Join(n.dir, file[1])))
	}
	return startNode(n.t, n.dir, bootstrap...)
}

func TestDamageOnTwoOfThreeNodesLosesNothing(t *testing.T) {
	needBinary(t)
	h := makeHistory(t, 3)
	eachFault(t, []string{"flipped log", "flipped table", "cut manifest", "flipped key"}, func(t *testing.T, f fault) {
		dirs := h.copyDirs(t)
		whole := startNode(t, dirs[0])
		var damaged []node
		for _, dir := range dirs[1:] {
			f.apply(t, dir)
			damaged = append(damaged, startNode(t, dir, whole))
		}
		for i, n := range damaged {
			damaged[i] = n.followAdvice(whole)
		}
		if missing, gap := damaged[0].readBack("three", h.payloads); missing > 0 || gap {
			t.Fatalf("%d of %d events are missing; a gap: %v", missing, len(h.payloads), gap)
		}
		for _, n := range damaged {
			n.awaitWhole(2)
		}
		whole.kill()
		if missing, gap := damaged[1].readBack("two", h.payloads); missing > 0 || gap {
			t.Fatalf("without the whole node, %d of %d events are missing; a gap: %v", missing, len(h.payloads), gap)
		}
	})
}

func TestALoneNodeLosesNothingInSilence(t *testing.T) {
	needBinary(t)
	h := makeHistory(t, 1)
	eachFault(t, []string{"cut log", "cut table", "flipped version", "cut format", "flipped peers"}, func(t *testing.T, f fault) {
		dir := h.copyDirs(t)[0]
		f.apply(t, dir)
		missing, gap := startNode(t, dir).followAdvice().readBack("end", h.payloads)
		if t.Logf("%d of %d events are missing; a gap: %v", missing, len(h.payloads), gap); missing > 0 && (!gap || !f.holdsEvents) {
			t.Fail()
		}
	})
}
