package vizpub

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// polledAt records one node that sends a control message before each poll,
// the polls being at the given milliseconds.
func polledAt(t *testing.T, id string, crash bool, polls ...time.Duration) Source {
	var (
		file  bytes.Buffer
		tally Tally
	)
	c := collector(t, &file)
	c.Add(tally.Reporter(id, fixed(State{Name: id})))
	for _, at := range polls {
		tally.ControlSent(1)
		must(t, c.Collect(epoch.Add(at*time.Millisecond)))
	}
	if !crash {
		must(t, c.Owe(id, nil))
		must(t, c.Close())
	}
	return reader(t, file.Bytes())
}

func TestMergeAlignsRecordingsByTheirClocks(t *testing.T) {
	merged := Merge(
		polledAt(t, "a", false, 0, 1010, 1990, 3000, 4000, 3_600_000),
		polledAt(t, "b", true, 1300, 1400, 3300),
		polledAt(t, "c", false),
		polledAt(t, "b", false, 3_599_900),
	)
	var got, owed []string
	for _, record := range readAll(t, merged) {
		if record.Owed != nil {
			owed = append(owed, record.Owed.Event)
			continue
		}
		line := record.Interval.Time.Sub(epoch).String()
		for _, n := range record.Interval.Nodes {
			line += fmt.Sprintf(" %s:%d", n.State.Name, n.Traffic.Control.MessagesSent)
			if n.Changed {
				line += "*"
			}
			if n.Gone {
				line += n.ID + "-gone"
			}
		}
		got = append(got, line)
	}
	want := []string{"0s a:1*", "1s a:1 b:2*", "2s a:1 b:0", "3s a:1 b:1", "4s a:1 :0*b-gone", "1h0m0s b:1* a:1"}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
	if slices.Sort(owed); !slices.Equal(owed, []string{"a", "b", "c"}) {
		t.Errorf("owed %q", owed)
	}
	if w := merged.Warnings(); len(w) != 1 || !strings.Contains(w[0], "recording 2 of 4") {
		t.Errorf("warnings %q", w)
	}
}
