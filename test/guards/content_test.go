package guards

import (
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Widening the filter on its way has the effect of a rendezvous that ignores it.
func TestASubscriptionMatchesAFetchedPageAgain(t *testing.T) {
	n := newNetwork(t, 6)
	nodes, began := n.around("surf"), n.Now()
	publisher, subscriber := nodes[4], nodes[5]
	must(publisher.publish("surf/height=1", "flat"))
	must(publisher.publish("surf/height=9", "high"))
	must(publisher.publish("surf", "unknown"))
	subscriber.rewrite = func(_ overlay.ID, m *wire.Message) {
		if fetch := m.GetScout().GetFetch(); fetch != nil {
			fetch.Filters = []string{"surf"}
		}
	}
	subscriber.subscribe("surf/height>5", protocol.Start{Since: began}).expect("high")
	if got := subscriber.peer.Counters.Received; got != 3 {
		t.Errorf("the page held %d events, where the test needs all 3", got)
	}
}

func scout(m *wire.Scout) *wire.Message {
	m.Attribute = "surf"
	return &wire.Message{Body: &wire.Message_Scout{Scout: m}}
}

func TestARendezvousTakesOnlyValidatedEventsByContent(t *testing.T) {
	n := newNetwork(t, 6)
	nodes := n.around("surf")
	rendezvous, author := nodes[0], nodes[4]
	b := nodes[5].subscribe("surf", protocol.Start{})
	submit := func(e *event.Event, validated bool) {
		m := scout(&wire.Scout{Body: &wire.Scout_Submit{Submit: &wire.Submit{Session: e.Session, First: true}}})
		m.Submitted = validated
		author.inject(rendezvous, m, e)
	}
	submit(author.sign("surf", "spam", cid.Undef), false)
	submit(author.sign("surf", "of a group", elsewhere), true)
	submit(author.sign("surf", "good", cid.Undef), true)
	b.expect("good")
}

// openSegment returns the segment that the rendezvous writes.
func (n *node) openSegment() uint64 {
	return n.lastSent(func(m *wire.Message) bool { return m.GetScout().GetLogCopy() != nil }).GetScout().GetLogCopy().Open
}

// A backup that believed the log to go further would take the next event for one it had.
func TestABackupTakesNoCopyFromAPeerFartherFromTheKey(t *testing.T) {
	nodes := newNetwork(t, 6).around("surf")
	rendezvous, backup, publisher, stranger := nodes[0], nodes[1], nodes[4], nodes[5]
	must(publisher.publish("surf", "first"))
	made := &wire.LogCopy{Mark: 1, Stretch: &wire.Stretch{To: []uint64{rendezvous.openSegment(), 1000}}}
	stranger.inject(backup, scout(&wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: made}}))
	if must(publisher.publish("surf", "second")); !backup.hasSynced("second") {
		t.Error("the backup confirmed an event that it did not store")
	}
}

func TestOnlyTheRendezvousReleasesABackup(t *testing.T) {
	n := newNetwork(t, 6)
	nodes := n.around("surf")
	rendezvous, backup, stranger := nodes[0], nodes[1], nodes[5]
	// A release answers the offer that a deposed rendezvous makes to the next.
	rendezvous.Stop()
	must(nodes[4].publish("surf", "kept"))
	release := scout(&wire.Scout{Body: &wire.Scout_Release{Release: &wire.Release{Head: []uint64{backup.openSegment(), 1}}}})
	rendezvous.Start(rendezvous.boot)
	n.await("the log's return", func() bool { return rendezvous.hasSynced("kept") })
	n.RunFor(5 * time.Second)
	holds := func() (bytes int64) {
		for _, status := range backup.peer.Status().Trees {
			bytes += int64(status.StoredBytes)
		}
		return bytes
	}
	if stranger.inject(backup, release); holds() == 0 {
		t.Fatal("a stranger had the backup drop its log")
	}
	if rendezvous.inject(backup, release); holds() > 0 {
		t.Error("the same message from the rendezvous does nothing, so the test shows nothing")
	}
}

func TestABackupThatDoesNotConfirmIsSentOneWindow(t *testing.T) {
	n := newNetwork(t, 6)
	nodes := n.around("surf")
	rendezvous, backup := nodes[0], nodes[1]
	must(nodes[3].publish("surf", "opens the log"))
	backup.syncTime = longEnough
	const size = 512 << 10
	// Each publisher has a window of its own.
	for _, publisher := range nodes[3:] {
		for range tracker.WindowBytes / size {
			publisher.Do(func() { must(publisher.scout.Publish(honest.Attributes, make([]byte, size), func(error) {})) })
		}
	}
	n.RunFor(1500 * time.Millisecond)
	offered, copied := rendezvous.peer.Counters.Received*size, backup.peer.Counters.Received*size
	// An audit has it pull one copy besides, and no second before that is on its disk.
	if limit := uint64(tracker.WindowBytes + 2*wire.MaxBatchBytes + size); copied > limit || offered <= limit {
		t.Errorf("of about %d bytes the backup was sent %d, where its window is %d", offered, copied, tracker.WindowBytes)
	}
}
