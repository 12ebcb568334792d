// Apicheck lists the changes to a module's public packages that would break a
// program written against an older version of it.
//
//	apicheck OLD_DIR NEW_DIR
//
// The rules are those of golang.org/x/exp/apidiff, except that a type may move to
// another package of the module if it leaves an alias behind. The exit status is
// 1 if there is such a change, and 2 if the comparison failed.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/exp/apidiff"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: apicheck OLD_DIR NEW_DIR")
		os.Exit(2)
	}
	err := compare(os.Stdout, os.Args[1], os.Args[2])
	if err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		if errors.Is(err, errIncompatible) {
			os.Exit(1)
		}
		os.Exit(2)
	}
}

var errIncompatible = errors.New("the changes above break programs written against the old version")

// compare writes a line for each incompatible change, or a summary if there is none.
func compare(w io.Writer, oldDir, newDir string) error {
	before, err := load(oldDir)
	if err != nil {
		return err
	}
	after, err := load(newDir)
	if err != nil {
		return err
	}
	var verdict error
	for _, change := range apidiff.Changes(before.flatten(), after.flatten()).Changes {
		if change.Compatible {
			continue
		}
		verdict = errIncompatible
		if _, err := fmt.Fprintln(w, before.readable(change.Message)); err != nil {
			return err
		}
	}
	if verdict != nil {
		return verdict
	}
	_, err = fmt.Fprintf(w, "%d public packages are compatible\n", len(before.public))
	return err
}
