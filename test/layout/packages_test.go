package layout

import (
	"os/exec"
	"strings"
	"testing"
)

const (
	module     = "github.com/smartpubsub/smartpubsub"
	repository = "../.."
)

// goList runs go list at the top of the repository, and returns its lines.
func goList(t *testing.T, args ...string) []string {
	t.Helper()
	var problem strings.Builder
	list := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...)
	list.Dir, list.Stderr = repository, &problem
	out, err := list.Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("go list %v: %v\n%s", args, err, &problem)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

// within reports whether a package is the one at path, or lies below it.
func within(pkg, path string) bool { return pkg == path || strings.HasPrefix(pkg, path+"/") }

func TestLibrariesDoNotDependOnWhatOnlyCommandsNeed(t *testing.T) {
	heavy := map[string]string{
		"Testground":             "github.com/testground",
		"Pebble":                 "github.com/cockroachdb/pebble",
		"the GossipSub baseline": "github.com/libp2p/go-libp2p-pubsub",
		"the viewer":             module + "/vizpub/viewer",
		"the viewer's graphs":    module + "/vizpub/internal/graphs",
	}
	// A path that nothing uses any more could never fail the check below.
	used := goList(t, "-deps", "./cmd/smartpubsub", "./plans")
	for what, path := range heavy {
		if firstWithin(used, path) == "" {
			t.Errorf("no command depends on %s; give the present path of %s", path, what)
		}
	}
	for _, library := range []string{module, module + "/vizpub"} {
		dependencies := goList(t, "-deps", library)
		for what, path := range heavy {
			if pkg := firstWithin(dependencies, path); pkg != "" {
				t.Errorf("%s depends on %s, through %s", library, what, pkg)
			}
		}
	}
}

func firstWithin(packages []string, path string) string {
	for _, pkg := range packages {
		if within(pkg, path) {
			return pkg
		}
	}
	return ""
}
