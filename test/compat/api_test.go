package compat

import (
	"path/filepath"
	"testing"
)

func TestReleasedGoAPIIsKept(t *testing.T) {
	released := releasedTree(t)
	check(t, watchSources())
	today, err := filepath.Abs(root)
	check(t, err)
	summary, err := output("apicheck", "go", "run", ".", released, today)
	check(t, err)
	t.Logf("%s", summary)
}
