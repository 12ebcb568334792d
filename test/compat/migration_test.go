package compat

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestAMigrationThatIsKilledLosesNothing(t *testing.T) {
	if !slow() {
		t.Skip("slow: set SMARTPUBSUB_SLOW=1")
	}
	released, current := releasedBinary(t), currentBinary(t)
	events := make([]event, 10_000)
	for i := range events {
		events[i] = event{Attributes: fmt.Sprint("orders/shop:", i%100), Payload: strings.Repeat(strconv.Itoa(i), 100)}
	}
	old := newNode(t, "old").start(released)
	ids := old.client(released, "pub", "--file=-").publish(events...)
	old.stop()
	copyOf := func() *node {
		n := newNode(t, "node")
		check(t, os.CopyFS(n.dir, os.DirFS(old.dir)))
		return n
	}

	// The kills are spread over the time that an undisturbed start takes.
	n, began := copyOf(), time.Now()
	n.start(current)
	takes := time.Since(began)
	n.kill()
	const kills = 5
	for i := range kills {
		n = copyOf()
		p := current.start(t, "killed", "node", "--data", n.dir)
		time.Sleep(takes * time.Duration(i+1) / (kills + 1))
		p.kill()
		t.Logf("killed after %d/%d of %s, when it had logged %q", i+1, kills+1, takes, p.stderr.lines())

		sub := n.start(current).client(current, "sub", "orders", "--since=10m", "--json", fmt.Sprint("--count=", len(ids)))
		for j, e := range decodeEvents(t, sub.succeed()) {
			if e.ID != ids[j] || e.Payload != events[j].Payload {
				t.Fatalf("event %d is %s, want %s", j, e.ID, ids[j])
			}
		}
		if gaps := sub.gaps(); len(gaps) > 0 {
			t.Errorf("gaps: %q", gaps)
		}
		n.kill()
	}
}
