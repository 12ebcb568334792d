// Plant checks that the tests notice when a guard is gone. It plants the bugs of
// the catalogue in tools/plant/bugs one at a time, and fails if one survives.
// The working tree is never changed: the compiler reads the planted file from an
// overlay.
//
// Usage:
//
//	go -C tools run ./plant [-check] [-list] [-v] [-timeout d] [name ...]
//
// A name may be a pattern, such as 'vitis-*'. With none, all bugs are planted.
// docs/testing.md describes the catalogue.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// catalogueDir is relative to the repository's root.
const catalogueDir = "tools/plant/bugs"

type options struct {
	check, list, verbose bool
	timeout              time.Duration
	names                []string
}

func main() {
	var o options
	flag.BoolVar(&o.check, "check", false, "run no tests: only check that each bug applies and compiles")
	flag.BoolVar(&o.list, "list", false, "print the bugs and what they mean")
	flag.BoolVar(&o.verbose, "v", false, "print what the test that caught a bug said")
	flag.DurationVar(&o.timeout, "timeout", 10*time.Minute, "the limit for one run of a package's tests")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: go -C tools run ./plant [flags] [name or pattern ...]")
		flag.PrintDefaults()
	}
	flag.Parse()
	o.names = flag.Args()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	root, err := findRoot()
	if err == nil {
		err = run(ctx, root, o, os.Stdout)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "plant:", err)
		os.Exit(1)
	}
}

// findRoot returns the nearest folder, from the current one up, that has a catalogue.
func findRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	// The go command knows an overlaid file only by the path that it sees itself.
	if dir, err = filepath.EvalSymlinks(dir); err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, catalogueDir)); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("found no " + catalogueDir + ": run this inside the repository")
}

// run tries every chosen bug, whatever becomes of those before it.
func run(ctx context.Context, root string, o options, out io.Writer) error {
	bugs, err := readCatalogue(filepath.Join(root, catalogueDir))
	if err != nil {
		return err
	}
	if bugs, err = choose(bugs, o.names); err != nil {
		return err
	}
	if o.list {
		for _, b := range bugs {
			_, _ = fmt.Fprintf(out, "%-40s %s\n", b.name, b.means)
		}
		return nil
	}
	tool := goTool{root: root, timeout: o.timeout}
	checker := newTypeChecker(tool)
	var failed []string
	for _, b := range bugs {
		report, err := try(ctx, tool, checker, b, o)
		switch {
		case ctx.Err() != nil:
			return errors.New("interrupted")
		case err != nil:
			failed = append(failed, b.name)
			_, _ = fmt.Fprintf(out, "FAIL  %s (%s): %v\n", b.name, b.source, err)
		default:
			_, _ = fmt.Fprintf(out, "ok    %-40s %s\n", b.name, report)
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("%d of %d failed: %s", len(failed), len(bugs), strings.Join(failed, " "))
	}
	_, _ = fmt.Fprintf(out, "%d of %d ok\n", len(bugs), len(bugs))
	return nil
}
