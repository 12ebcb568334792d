package compat

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// release is the commit whose promises today's code must keep.
const release = "d9a91ac"

// root is the top of the repository.
const root = "../.."

// releasedTree returns a directory that holds the release's source.
func releasedTree(t *testing.T) string {
	t.Helper()
	if testing.Short() {
		t.Skip("builds the release")
	}
	dir, err := extractRelease()
	if err == nil {
		return dir
	}
	// A source archive or a shallow clone lacks the release, which only CI must have.
	if _, missing := output(root, "git", "cat-file", "-e", release+"^{commit}"); missing != nil && !slow() && os.Getenv("CI") == "" {
		t.Skipf("release %s is not in this checkout's history; try git fetch --unshallow", release)
	}
	t.Fatalf("can't get release %s from the git history (a shallow clone needs git fetch --unshallow): %v", release, err)
	return ""
}

var extractRelease = sync.OnceValues(func() (string, error) {
	return cached("source", func(dir string) error {
		archive, err := output(root, "git", "archive", "--format=zip", release)
		if err != nil {
			return err
		}
		files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
		if err != nil {
			return err
		}
		return os.CopyFS(dir, files)
	})
})

// cached returns the path of one of the release's artifacts in the user's cache,
// and has create make it first if it is missing. The artifact is renamed into
// place, so that a concurrent run never sees half of it.
func cached(name string, create func(path string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "smartpubsub", "release-"+release)
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	scratch, err := os.MkdirTemp(dir, "partial-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	if err := create(filepath.Join(scratch, name)); err != nil {
		return "", err
	}
	if err := os.Rename(filepath.Join(scratch, name), path); err != nil {
		if _, absent := os.Stat(path); absent != nil {
			return "", err
		}
	}
	return path, nil
}

// watchSources makes go test forget a cached result when today's code changes.
// It watches the files that the test process looks at, but not those that the
// process's children read.
var watchSources = sync.OnceValue(func() error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			if path != root && strings.HasPrefix(entry.Name(), ".") {
				return fs.SkipDir
			}
			return err
		}
		_, err = os.Lstat(path)
		return err
	})
})

// slow reports whether the tests that take minutes were asked for.
func slow() bool { return os.Getenv("SMARTPUBSUB_SLOW") == "1" }

// output runs a tool in dir, and returns what it printed.
func output(dir, tool string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(tool, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w\n%s%s", tool, strings.Join(args, " "), err, stdout, &stderr)
	}
	return stdout, nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
