package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

// goTool runs the go command in the repository.
type goTool struct {
	root    string
	timeout time.Duration
	// overlay plants a bug. If it is empty, the code is as it stands.
	overlay string
}

// selection is the tests of some packages that match a -run pattern.
type selection struct {
	packages []string
	pattern  string
}

// failure is a test that failed. The name is empty if the package's binary
// failed outside any test.
type failure struct {
	pkg, test, output string
}

func (g goTool) command(ctx context.Context, verb string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "go", append([]string{verb, "-overlay=" + g.overlay}, args...)...)
	cmd.Dir = g.root
	return cmd
}

// test returns the first failure, or nil if the tests pass. That they could not
// be built or run is an error.
func (g goTool) test(ctx context.Context, s selection) (*failure, error) {
	// Vet is off because planted code is often of the kind that it objects to.
	args := []string{"-json", "-vet=off", "-failfast", "-timeout=" + g.timeout.String(), "-run=" + s.pattern}
	cmd := g.command(ctx, "test", append(args, s.packages...)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, exit := cmd.Output()
	if exit == nil {
		return nil, nil
	}
	first, err := firstFailure(stdout)
	if first == nil && err == nil {
		err = fmt.Errorf("go test: %w\n%s", exit, indent(stderr.String()))
	}
	return first, err
}

// firstFailure reads the output of go test -json.
func firstFailure(events []byte) (*failure, error) {
	type key struct{ pkg, test string }
	var (
		first       *failure
		outputs     = map[key]string{}
		buildOutput string
	)
	for decoder := json.NewDecoder(bytes.NewReader(events)); decoder.More(); {
		var e struct{ Action, Package, Test, Output, FailedBuild string }
		if err := decoder.Decode(&e); err != nil {
			return nil, fmt.Errorf("reading the output of go test: %w", err)
		}
		test, _, _ := strings.Cut(e.Test, "/")
		switch k := (key{e.Package, test}); {
		case e.Action == "build-output":
			buildOutput += e.Output
		case e.FailedBuild != "":
			return nil, fmt.Errorf("the tests of %s don't compile:\n%s", e.Package, indent(buildOutput))
		case e.Action == "output":
			outputs[k] += e.Output
		case e.Action == "fail" && first == nil:
			first = &failure{pkg: e.Package, test: test, output: outputs[k]}
		}
	}
	return first, nil
}

func indent(text string) string {
	return "\t" + strings.ReplaceAll(strings.TrimSpace(text), "\n", "\n\t")
}
