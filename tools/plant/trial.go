package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
)

// try plants one bug. It returns a line for the report if the bug was caught, or
// if it compiles and no more was asked.
func try(ctx context.Context, clean goTool, checker *typeChecker, b bug, o options) (string, error) {
	at, err := locate(clean.root, b)
	if err != nil {
		return "", err
	}
	text := at.replace(b.replacement)
	if err := checker.check(ctx, at, text); err != nil {
		return "", err
	}
	if o.check {
		return at.String(), nil
	}

	dir, err := os.MkdirTemp("", "plant")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	planted := clean
	if planted.overlay, err = writeOverlay(dir, clean.root, at, text); err != nil {
		return "", err
	}

	note := ""
	caught, err := catch(ctx, clean, planted, selection{b.packages, b.pattern})
	if caught == nil && err == nil {
		note = ", and by no test that its entry names"
		caught, err = catch(ctx, clean, planted, selection{packages: b.packages})
	}
	switch {
	case err != nil:
		return "", err
	case caught == nil:
		return "", fmt.Errorf("planted at %s, it survived all tests of %s\n%s", at, strings.Join(b.packages, " "), indent(b.means))
	case o.verbose:
		note += "\n" + indent(caught.output)
	}
	return "caught by " + caught.String() + note, nil
}

// catch returns a test that fails with the bug, and passes without it. The test
// must fail twice, so that one that fails by chance is not taken for a catch.
func catch(ctx context.Context, clean, planted goTool, s selection) (*failure, error) {
	caught, err := planted.test(ctx, s)
	if caught == nil {
		return nil, err
	}
	if s.packages = []string{caught.pkg}; caught.test != "" {
		s.pattern = "^" + caught.test + "$"
	}
	if without, err := clean.test(ctx, s); err != nil {
		return nil, err
	} else if without != nil {
		return nil, fmt.Errorf("%s fails without the bug too:\n%s", without, indent(without.output))
	}
	if again, err := planted.test(ctx, s); err != nil {
		return nil, err
	} else if again == nil {
		return nil, fmt.Errorf("%s failed with the bug once, and then passed:\n%s", caught, indent(caught.output))
	}
	return caught, nil
}

func (f *failure) String() string { return cmp.Or(f.test, "the test binary of "+f.pkg) }
