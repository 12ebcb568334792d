// Package simtest is what the fault searches share.
package simtest

import (
	"os"
	"strconv"
	"strings"
	"testing"
)

// Seeds returns those to search: from 1 to quick and the ones that once failed, or
// what SMARTPUBSUB_SEEDS says, which is a count such as 2000 or a range such as 17-17.
func Seeds(t *testing.T, quick uint64, failedOnce ...uint64) (all []uint64) {
	first, last := uint64(1), quick
	if text := os.Getenv("SMARTPUBSUB_SEEDS"); text != "" {
		from, to, isRange := strings.Cut(text, "-")
		if !isRange {
			from, to = "1", from
		}
		var errFirst, errLast error
		first, errFirst = strconv.ParseUint(from, 10, 64)
		if last, errLast = strconv.ParseUint(to, 10, 64); errFirst != nil || errLast != nil {
			t.Fatalf("SMARTPUBSUB_SEEDS=%q is neither a count nor a range", text)
		}
		failedOnce = nil
	}
	for seed := first; seed <= last; seed++ {
		all = append(all, seed)
	}
	return append(all, failedOnce...)
}
