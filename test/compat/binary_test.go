package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

// A binary is one version of the smartpubsub command.
type binary struct{ version, path string }

// buildDir holds today's binary for as long as the tests run.
var buildDir string

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "smartpubsub-compat-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

func build(source, path string) error {
	_, err := output(source, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", path, "./cmd/smartpubsub")
	return err
}

func releasedBinary(t *testing.T) binary {
	t.Helper()
	skipWithoutProcesses(t)
	source := releasedTree(t)
	path, err := cached("smartpubsub-"+runtime.Version(), func(path string) error { return build(source, path) })
	check(t, err)
	return binary{"released", path}
}

func currentBinary(t *testing.T) binary {
	t.Helper()
	skipWithoutProcesses(t)
	check(t, watchSources())
	path, err := buildCurrent()
	check(t, err)
	return binary{"current", path}
}

var buildCurrent = sync.OnceValues(func() (string, error) {
	path := filepath.Join(buildDir, "smartpubsub")
	return path, build(root, path)
})

func skipWithoutProcesses(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("builds the command")
	}
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGTERM")
	}
}
