package compat

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var update = flag.Bool("update", false, "have the release write its fixture in testdata again")

// This also runs without -update, so that the means to write a fixture don't rot.
func TestTheReleaseWritesAFixtureThatItReadsBack(t *testing.T) {
	if !*update && !slow() {
		t.Skip("give -update to replace the fixture, or set SMARTPUBSUB_SLOW=1")
	}
	w := fixtureWriter{t: t, b: releasedBinary(t), dir: t.TempDir()}
	n := newNode(t, "node").start(w.b, fixtureNodeFlags...)
	c := contents{Node: n.id(), Readings: w.logs(n)}
	c.Readings = append(c.Readings, w.evictedLog(n))
	c.Topic = w.topic(n)
	n.stop()
	c.Recorded = w.recordings()

	archive, fresh := w.pack(n, c), filepath.Join(t.TempDir(), "fixture.zip")
	check(t, os.WriteFile(fresh, archive, 0o644))
	if checkFixture(t, w.b, fresh); *update && !t.Failed() {
		check(t, os.WriteFile(fixturePath, archive, 0o644))
	}
}

var fixtureNodeFlags = []string{forever, "--retention-size=2MiB"}

// A fixtureWriter fills dir with what the release writes.
type fixtureWriter struct {
	t   *testing.T
	b   binary
	dir string
}

// logs publishes three rounds of events. For the second, another node is the
// rendezvous of every attribute, so that each log has three segments.
func (w fixtureWriter) logs(n *node) []reading {
	w.resume(n, "empty.cursor", "surf").ready().stop()
	first := w.round(n, 0)
	w.resume(n, "position.cursor", "surf", beginning, "--count=2").succeed()

	other := newNode(w.t, "other node").start(w.b, slices.Concat(fixtureNodeFlags, joinFlags(n))...)
	w.handOver(n, other)
	w.sinceFile(other, "since.cursor", "surf")
	second := w.round(other, 1)
	w.resume(other, "segments.cursor", "surf", beginning, fmt.Sprint("--count=", len(first)+1)).succeed()

	n.start(w.b, fixtureNodeFlags...)
	w.handOver(other, n)
	all := slices.Concat(first, second, w.round(n, 2))

	with := func(attribute string) []event {
		return slices.DeleteFunc(slices.Clone(all), func(e event) bool { return !strings.Contains(e.Attributes, attribute) })
	}
	return []reading{
		{Name: "a topic", Predicate: "surf", Next: "surf", Events: all},
		{Name: "a second topic", Predicate: "bali", Next: "bali", Events: with("bali")},
		{Name: "a range", Predicate: "price<=1500", Next: "price=1", Events: with("price=1050")},
		{Name: "a cursor of an empty log", Predicate: "surf", Next: "surf", Resume: "empty.cursor", Events: all},
		{Name: "a cursor at a position", Predicate: "surf", Next: "surf", Resume: "position.cursor", Events: all[2:]},
		{Name: "a cursor in a later segment", Predicate: "surf", Next: "surf", Resume: "segments.cursor", Events: all[len(first)+1:]},
		{Name: "a time in place of a cursor", Predicate: "surf", Next: "surf", Resume: "since.cursor", Events: all[len(first):]},
	}
}

func (w fixtureWriter) round(n *node, round int) []event {
	return w.publish(n, "surf",
		event{Attributes: "bali/price=1050/surf", Payload: fmt.Sprint("A week at Uluwatu, round ", round)},
		event{Attributes: "price=2400/surf", Payload: "café\n\t\\"},
		event{Attributes: "bali/photo/surf", Binary: []byte{0xff, 0xd8, 0, byte(round)}},
		event{Attributes: "surf"},
	)
}

// publish returns the events as a live subscriber gets them.
func (w fixtureWriter) publish(n *node, predicate string, events ...event) []event {
	sub := n.client(w.b, "sub", predicate, "--json", fmt.Sprint("--count=", len(events))).ready()
	ids := n.client(w.b, "pub", "--file=-").publish(events...)
	return w.delivered(sub.succeed(), ids, events)
}

// delivered checks a subscriber's lines against what was sent, and decodes them.
func (w fixtureWriter) delivered(lines, ids []string, sent []event) []event {
	got := decodeEvents(w.t, lines)
	for i, e := range sent {
		if got[i].ID != ids[i] || got[i].Attributes != e.Attributes || got[i].Payload != e.Payload || !bytes.Equal(got[i].Binary, e.Binary) {
			w.t.Fatalf("sent %.80q as %s, and got %.80q", e, ids[i], got[i])
		}
	}
	return got
}

// handOver stops one node once the other has a copy of each log.
func (w fixtureWriter) handOver(from, to *node) {
	for _, attribute := range []string{"surf", "bali", "price", "photo"} {
		to.await("hold the log of "+attribute, func() bool {
			size := storedBytes(to, attribute)
			return size > 0 && size == storedBytes(from, attribute)
		})
	}
	from.stop()
	to.awaitRole("rendezvous", "surf")
}

func storedBytes(n *node, attribute string) int {
	for _, tree := range n.status().Trees {
		if tree.Name == attribute {
			return tree.StoredBytes
		}
	}
	return 0
}

// evictedLog publishes more than the node retains. The payloads compress well.
func (w fixtureWriter) evictedLog(n *node) reading {
	const size, count, retained = 600 << 10, 5, 3
	w.resume(n, "evicted.cursor", "bulk").ready().stop()
	var events []event
	for i := range count {
		events = append(events, w.publish(n, "bulk", event{Attributes: "bulk", Payload: strings.Repeat(fmt.Sprint(i), size)})...)
	}
	return reading{Name: "a cursor before evicted events", Predicate: "bulk", Next: "bulk", Resume: "evicted.cursor", Gap: true, Events: events[count-retained:]}
}

func (w fixtureWriter) resume(n *node, file string, args ...string) *process {
	return n.client(w.b, append([]string{"sub", "--resume", filepath.Join(w.dir, file)}, args...)...)
}

// sinceFile leaves the file of a subscriber that died before its first page.
// Its standard error is a broken pipe, so it dies as it says "ready".
func (w fixtureWriter) sinceFile(n *node, file, predicate string) {
	reader, broken, err := os.Pipe()
	check(w.t, err)
	check(w.t, reader.Close())
	since := "--since=" + time.Now().Format(time.RFC3339Nano)
	cmd := exec.CommandContext(w.t.Context(), w.b.path, append([]string{"sub", predicate, since, "--resume", filepath.Join(w.dir, file)}, joinFlags(n)...)...)
	cmd.Stderr = broken
	err = cmd.Run()
	check(w.t, broken.Close())
	if text := readFile(w.t, w.dir, file); !strings.HasPrefix(text, "since ") {
		w.t.Fatalf("the subscriber ended with %v, and left %q", err, text)
	}
}

// topic makes a topic with two versions, and events under each. Those under
// the second are requests, which the author countersigns.
func (w fixtureWriter) topic(n *node) storedTopic {
	key := "--key=" + filepath.Join(w.t.TempDir(), "author.key")
	topic := storedTopic{ID: n.client(w.b, "topic", "create", "minutes", key, "--metadata=room=4").succeed()[0]}
	publish := func() {
		topic.Versions = append(topic.Versions, showTopic(w.t, w.b, n, topic.ID))
		events := []event{{Payload: "Opened"}, {Attributes: "item=1", Payload: "Agreed"}, {Binary: []byte{0xff}}}
		sub := n.client(w.b, "topic", "sub", topic.ID, key, "--json").ready()
		ids := n.client(w.b, "topic", "pub", topic.ID, "--file=-").publish(events...)
		topic.Events = append(topic.Events, w.delivered(sub.prints(len(events)), ids, events)...)
		sub.stop()
	}
	publish()
	n.client(w.b, "topic", "update", topic.ID, key, "--name=decisions", "--publishers=self", "--requests=anyone").succeed()
	publish()
	return topic
}

func (w fixtureWriter) recordings() (r recorded) {
	dir := filepath.Join(w.dir, recordingEntry)
	check(w.t, os.Mkdir(dir, 0o755))
	n := newNode(w.t, "recorded node").start(w.b, "--record", dir)
	sub := n.client(w.b, "sub", "surf", "--record", dir).ready()
	r.Events = n.client(w.b, "pub", "--file=-", "--record", dir).publish(slices.Repeat(textAndBinary, 5)...)
	sub.prints(len(r.Events))
	sub.stop()
	n.stop()
	r.Summary = summarise(w.t, w.b, dir)
	return r
}

func (w fixtureWriter) pack(n *node, c contents) []byte {
	// With its address book, a node would call a port that may be anyone's by now.
	check(w.t, os.Remove(filepath.Join(n.dir, "peers.json")))
	check(w.t, os.CopyFS(filepath.Join(w.dir, dataEntry), os.DirFS(n.dir)))
	text, err := json.MarshalIndent(c, "", "\t")
	check(w.t, err)
	check(w.t, os.WriteFile(filepath.Join(w.dir, contentsEntry), text, 0o644))
	var archive bytes.Buffer
	zipper := zip.NewWriter(&archive)
	check(w.t, zipper.AddFS(os.DirFS(w.dir)))
	check(w.t, zipper.Close())
	return archive.Bytes()
}
