package vizpub

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"
)

var update = flag.Bool("update", false, "write the fixture of the current version")

var epoch = time.Date(2026, 1, 31, 10, 0, 0, 0, time.UTC)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func collector(t testing.TB, w io.Writer) *Collector {
	t.Helper()
	c, err := NewCollector(w, Header{Title: "sample"})
	must(t, err)
	return c
}

func reader(t testing.TB, data []byte) *Reader {
	t.Helper()
	r, err := NewReader(bytes.NewReader(data))
	must(t, err)
	return r
}

func readAll(t testing.TB, s Source) (records []Record) {
	t.Helper()
	for {
		record, err := s.Next()
		if errors.Is(err, io.EOF) {
			return records
		}
		must(t, err)
		records = append(records, record)
	}
}

func fixed(s State) func() State { return func() State { return s } }

const rawID = "\x01\x71\x00\xff"

var (
	stateA = State{Name: "A", Neighbours: []Neighbour{{"b", "surf", LinkChild}}, Roles: []Role{{"surf", RoleRendezvous}}}
	stateB = State{Neighbours: []Neighbour{{"a", "surf", LinkParent}}, Topics: []string{"surf"}, Filters: []string{"surf", "surf"}}

	sampleRecords = []Record{
		{Interval: &Interval{Time: epoch, Nodes: []Node{
			{ID: "a", State: stateA, Changed: true, Traffic: Traffic{Control: Control{MessagesSent: 1, BytesSent: 40}}},
			{ID: "b", State: stateB, Changed: true, Traffic: Traffic{Control: Control{MessagesReceived: 1, BytesReceived: 40}}},
		}}},
		{Interval: &Interval{Time: epoch.Add(time.Second), Nodes: []Node{
			{ID: "a", Changed: true, Gone: true, Traffic: Traffic{Publications: []Publication{
				{Step: Published, Event: rawID, Predicate: "surf/price=5"}, {Step: Sent, Event: rawID, Peer: "b"},
			}}},
			{ID: "b", State: stateB, Traffic: Traffic{Publications: []Publication{
				{Step: Received, Event: rawID, Peer: "a", Hops: 1}, {Step: Delivered, Event: rawID, Predicate: "surf"},
			}}},
		}}},
		{Interval: &Interval{Time: epoch.Add(2 * time.Second), Nodes: []Node{{ID: "b", State: stateB}}}},
		{Owed: &Owed{Event: rawID, Receivers: []Receiver{{"b", "surf"}}}},
	}
)

// sample records sampleRecords, and returns the file's length after each interval.
func sample(t testing.TB) (data []byte, ends []int) {
	var (
		file bytes.Buffer
		a, b Tally
	)
	c := collector(t, &file)
	collect := func() {
		must(t, c.Collect(epoch.Add(time.Duration(len(ends))*time.Second)))
		ends = append(ends, file.Len())
	}
	c.Add(a.Reporter("a", fixed(stateA)))
	c.Add(b.Reporter("b", fixed(stateB)))
	a.ControlSent(40)
	b.ControlReceived(40)
	collect()
	a.Published(rawID, "surf/price=5")
	a.Sent(rawID, "b")
	b.Received(rawID, "a", 1)
	b.Delivered(rawID, "surf")
	c.Remove("a")
	collect()
	collect()
	must(t, c.Owe(rawID, []Receiver{{"b", "surf"}}))
	must(t, c.Close())
	return file.Bytes(), ends
}

func TestARecordingAndTheFixtureReadBack(t *testing.T) {
	fresh, _ := sample(t)
	if *update {
		must(t, os.WriteFile(fmt.Sprintf("testdata/v%d.vizpub", version), fresh, 0o644))
	}
	fixture, err := os.ReadFile("testdata/v1.vizpub")
	must(t, err)
	for name, data := range map[string][]byte{"fresh": fresh, "fixture": fixture} {
		r := reader(t, data)
		if got := readAll(t, r); !reflect.DeepEqual(got, sampleRecords) {
			t.Errorf("%s: the records differ: %+v", name, got)
		}
		if r.Header() != (Header{"sample", time.Second}) || r.Warnings() != nil {
			t.Errorf("%s: header %v, warnings %q", name, r.Header(), r.Warnings())
		}
	}
}

func TestARecordingCutAtAnyByteOpensUpToTheCut(t *testing.T) {
	data, ends := sample(t)
	var header bytes.Buffer
	collector(t, &header)
	for cut := range data {
		r, err := NewReader(bytes.NewReader(data[:cut]))
		if cut < header.Len() {
			if !errors.Is(err, ErrFormat) {
				t.Fatalf("cut at %d, in the header: %v", cut, err)
			}
			continue
		}
		must(t, err)
		whole, _ := slices.BinarySearch(ends, cut+1)
		got := readAll(t, r)
		if len(got) != whole || whole > 0 && !reflect.DeepEqual(got, sampleRecords[:whole]) {
			t.Fatalf("cut at %d: %d records, want the first %d", cut, len(got), whole)
		}
		if w := r.Warnings(); len(w) != 1 || !strings.Contains(w[0], "cut off") {
			t.Fatalf("cut at %d: warnings %q", cut, w)
		}
	}
}

func TestDamageIsNeverReadAsData(t *testing.T) {
	data, ends := sample(t)
	for at := ends[0]; at < len(data); at++ {
		damaged := slices.Clone(data)
		damaged[at] ^= 0x04
		r := reader(t, damaged)
		got := readAll(t, r)
		if !reflect.DeepEqual(got, sampleRecords[:len(got)]) || len(got) < len(sampleRecords) && r.Warnings() == nil {
			t.Fatalf("byte %d flipped: %d records, warnings %q", at, len(got), r.Warnings())
		}
	}
}

func TestOtherFilesAndVersionsAreRefused(t *testing.T) {
	for input, want := range map[string]string{"": "does not begin", `{"node":0}`: "does not begin", magic + "\x02": "version 2"} {
		if _, err := NewReader(strings.NewReader(input)); !errors.Is(err, ErrFormat) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", input, err, want)
		}
	}
}

func TestAFailedReadIsAnErrorAndNoCut(t *testing.T) {
	data, ends := sample(t)
	r, err := NewReader(io.MultiReader(bytes.NewReader(data[:ends[0]]), iotest.ErrReader(os.ErrPermission)))
	must(t, err)
	_, err = r.Next()
	must(t, err)
	if _, err := r.Next(); !errors.Is(err, os.ErrPermission) {
		t.Fatal(err)
	}
}

func TestStateInAnotherOrderIsNotRepeated(t *testing.T) {
	var file bytes.Buffer
	c := collector(t, &file)
	topics := []string{"a", "b", "c"}
	c.Add(new(Tally).Reporter("n", func() State { return State{Topics: topics} }))
	for _, change := range []func(){func() {}, func() { slices.Reverse(topics) }, func() { topics[0] = "d" }} {
		change()
		must(t, c.Collect(epoch))
	}
	var changed []bool
	for _, record := range readAll(t, reader(t, file.Bytes())) {
		changed = append(changed, record.Interval.Nodes[0].Changed)
	}
	if !slices.Equal(changed, []bool{true, false, true}) {
		t.Fatal(changed)
	}
}

func TestARestartedNodeKeepsTheTrafficOfBothLives(t *testing.T) {
	var (
		file          bytes.Buffer
		first, second Tally
	)
	c := collector(t, &file)
	c.Add(first.Reporter("n", fixed(stateA)))
	first.Sent("1", "p")
	c.Add(second.Reporter("n", fixed(stateB)))
	second.Sent("2", "p")
	must(t, c.Collect(epoch))
	second.Sent("3", "p")
	c.Remove("n")
	must(t, c.Close())
	got := readAll(t, reader(t, file.Bytes()))
	if n := got[0].Interval.Nodes; len(n) != 1 || n[0].Gone || !n[0].State.equal(stateB) || len(n[0].Traffic.Publications) != 2 {
		t.Errorf("after the restart: %+v", n)
	}
	if n := got[1].Interval.Nodes[0]; !n.Gone || len(n.Traffic.Publications) != 1 {
		t.Errorf("removed before Close: %+v", n)
	}
	if err := c.Collect(epoch); !errors.Is(err, ErrClosed) {
		t.Errorf("Collect after Close: %v", err)
	}
}

func TestAnIntervalMayOutgrowBlocksAndStringTables(t *testing.T) {
	var (
		file  bytes.Buffer
		tally Tally
		want  []Publication
	)
	c := collector(t, &file)
	c.Add(tally.Reporter("n", nil))
	for i := range maxTableStrings + 1000 {
		for _, event := range []string{fmt.Sprint("event ", i), fmt.Sprint("event ", i-1)}[:1+i%2] {
			tally.Sent(event, "p")
			want = append(want, Publication{Step: Sent, Event: event, Peer: "p"})
		}
	}
	must(t, c.Collect(epoch))
	if got := readAll(t, reader(t, file.Bytes()))[0].Interval.Nodes[0].Traffic.Publications; !slices.Equal(got, want) {
		t.Fatalf("%d publications differ from the %d recorded", len(got), len(want))
	}
}

func TestAnErrorSticksAndLeavesEarlierIntervalsReadable(t *testing.T) {
	var (
		file  bytes.Buffer
		tally Tally
	)
	c := collector(t, &file)
	c.Add(tally.Reporter("n", nil))
	must(t, c.Collect(epoch))
	tally.Published("e", strings.Repeat("x", maxString+1))
	for _, err := range []error{c.Collect(epoch), c.Collect(epoch), c.Owe("e", nil), c.Close()} {
		if err == nil || !strings.Contains(err.Error(), "the limit is 65536") {
			t.Fatal(err)
		}
	}
	if got := readAll(t, reader(t, file.Bytes())); len(got) != 1 {
		t.Fatalf("%d records", len(got))
	}
}

func TestATallyKeepsOrCountsEverythingUnderConcurrentUse(t *testing.T) {
	tally := Tally{Limit: 10}
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for range 1000 {
				tally.Sent("e", "p")
				tally.ControlSent(2)
			}
		})
	}
	var steps, size uint64
	for i := range 100 {
		if i == 99 {
			writers.Wait()
		}
		traffic := tally.Traffic()
		if len(traffic.Publications) > tally.Limit {
			t.Fatalf("held %d", len(traffic.Publications))
		}
		steps += uint64(len(traffic.Publications)) + traffic.Dropped
		size += traffic.Control.BytesSent
	}
	if steps != 4000 || size != 8000 {
		t.Fatalf("%d steps and %d bytes", steps, size)
	}
}

func TestANilTallyIsFree(t *testing.T) {
	var off *Tally
	if allocations := testing.AllocsPerRun(10, func() {
		off.Published("e", "t")
		off.Sent("e", "p")
		off.Received("e", "p", 1)
		off.Delivered("e", "t")
		off.ControlSent(1)
		off.ControlReceived(1)
		off.Traffic()
	}); allocations != 0 {
		t.Fatalf("%v allocations", allocations)
	}
}
