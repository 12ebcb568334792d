package guards

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// openTopic returns a topic on which anyone may publish, and its root, backups and the rest.
func openTopic(t *testing.T) (*event.Descriptor, []*node) {
	n := newNetwork(t, 6)
	nodes := n.closest(overlay.Key(n.nodes[0].ID())) // A topic's root is its author.
	return nodes[0].createTopic(event.TopicSpec{Name: "open"}), nodes
}

func onTopic(d *event.Descriptor, m *wire.Topic) *wire.Message {
	m.Name, m.Descriptors = []byte(d.TreeName()), [][]byte{d.Block}
	return &wire.Message{Body: &wire.Message_Topic{Topic: m}}
}

// Otherwise any publisher could go round the root and its validator.
func TestATopicsSubscriberTakesEventsFromItsParentAlone(t *testing.T) {
	d, nodes := openTopic(t)
	root, stranger, subscriber := nodes[0], nodes[4], nodes[5]
	b := subscriber.subscribeTo(d)
	push := onTopic(d, &wire.Topic{Body: &wire.Topic_Push{Push: &wire.TopicPush{}}})
	stranger.inject(subscriber, push, stranger.signFor(d, "from a stranger"))
	root.inject(subscriber, push, nodes[3].signFor(d, "from the parent"))
	b.expect("from the parent")
}

// What a backup holds counts as published once the root is gone.
func TestATopicsBackupHoldsNothingForAPeerFartherFromTheKey(t *testing.T) {
	d, nodes := openTopic(t)
	root, backup, stranger := nodes[0], nodes[1], nodes[5]
	hold := onTopic(d, &wire.Topic{Body: &wire.Topic_Hold{Hold: &wire.TopicHold{}}})
	stranger.inject(backup, hold, stranger.signFor(d, "for a stranger"))
	root.inject(backup, hold, root.signFor(d, "for the root"))
	if bad, good := backup.hasSynced("for a stranger"), backup.hasSynced("for the root"); bad || !good {
		t.Errorf("the backup holds the stranger's event: %t, and the root's: %t", bad, good)
	}
}

func TestATopicsRootRefusesAStruckOffPublisherAtOnce(t *testing.T) {
	d, nodes := openTopic(t)
	root, former := nodes[0], nodes[4]
	b := nodes[5].subscribeTo(d)
	must(call(root, func(done func(*event.Descriptor, error)) error {
		return root.topics.Update(d, event.TopicSpec{Name: d.Name, AllowedPublishers: only(root)}, done)
	}))
	root.net.RunFor(time.Second)
	submit := onTopic(d, &wire.Topic{Body: &wire.Topic_Submit{Submit: &wire.TopicSubmit{First: 1}}})
	submit.Submitted = true
	former.inject(root, submit, former.signFor(d, "struck off"))
	root.inject(root, submit, root.signFor(d, "still allowed"))
	b.expect("still allowed")
}
