package pulsarcast

import (
	"errors"
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// ErrUnknownTopic means that no reachable peer has a topic's descriptor.
var ErrUnknownTopic = errors.New("unknown topic")

const (
	// maxTopicsPerPeer is how many topics one peer can make a node keep, and
	// maxTopics how many all peers can.
	maxTopicsPerPeer = 2048
	maxTopics        = 4 * maxTopicsPerPeer

	// maxDescriptors in a message, beside a batch of events, are within wire.MaxFrame.
	maxDescriptors = 8
)

// Topics is the service of authored topics. Its methods are called on the
// node's loop. One that takes a callback calls it once, after it has returned,
// unless it returns an error. A topic is named by the ID of any of its versions.
type Topics struct {
	peer    *protocol.Peer
	config  Settings
	backups *backup.Host
	forest  *tree.Forest

	topics     overlay.Map[string, *topic] // by the name of the tree
	charged    overlay.Tally               // topics by the peer that brought them
	sieveBytes overlay.Tally               // by child
	toFlush    overlay.WorkList[*topic]
	congestion tracker.Congestion[*topic]

	tags    event.Tags
	cache   blockCache
	archive archive
	fetcher fetcher
}

// New adds authored topics to a node, with those that its disk holds. It fails
// on a stored block from a newer release, and leaves that on the disk.
func New(p *protocol.Peer, config Settings) (*Topics, error) {
	ts := &Topics{peer: p, config: config.withDefaults(), charged: overlay.Tally{}, sieveBytes: overlay.Tally{}}
	ts.backups = p.BackupHost(ts.config.Replicas)
	ts.cache = blockCache{Topics: ts, sealed: map[request]*cached{}}
	ts.archive = archive{Topics: ts}
	ts.fetcher = fetcher{Topics: ts, served: map[overlay.ID]int{}}
	ts.forest = p.NewForest(tree.TopicForest, topicKey, topicOwner{ts})
	p.Register(ts)
	return ts, ts.restore()
}

// topicFor returns the node's state for the descriptor's topic, creating it on
// behalf of a peer, and moves it on to that version if it is later.
func (ts *Topics) topicFor(d *event.Descriptor, behalf overlay.ID) (*topic, error) {
	t := ts.topics.Get(d.TreeName())
	if t == nil {
		if behalf != ts.peer.Self() && (ts.charged[behalf] >= maxTopicsPerPeer || ts.topics.Len() >= maxTopics) {
			ts.peer.Counters.Refused++
			return nil, fmt.Errorf("over the limit of %d topics a peer or %d a node", maxTopicsPerPeer, maxTopics)
		}
		base, err := ts.forest.Tree(d.TreeName(), behalf)
		if err != nil {
			return nil, err
		}
		t = newTopic(ts, base, behalf)
		ts.charged.Add(behalf, 1)
		ts.topics.Set(d.TreeName(), t)
	}
	t.used = ts.peer.Now()
	t.adopt(d)
	return t, nil
}

// Receive implements Service.
func (ts *Topics) Receive(in protocol.Inbound) {
	m := in.Msg.GetTopic()
	if m == nil {
		return
	}
	descriptors, err := ts.openDescriptors(m.Descriptors)
	if err != nil {
		ts.peer.Malformed(in.From, err)
		return
	}
	switch body := m.Body.(type) {
	case *wire.Topic_Fetch:
		ts.fetcher.serve(in.From, body.Fetch)
	case *wire.Topic_Blocks:
		ts.fetcher.onBlocks(in, body.Blocks, descriptors)
	case *wire.Topic_Recall:
		ts.onRecall(in.From, string(m.Name))
	default:
		if t := ts.addressed(in, descriptors); t != nil {
			t.receive(in, m)
		}
	}
}

func (ts *Topics) openDescriptors(blocks [][]byte) ([]*event.Descriptor, error) {
	if len(blocks) > maxDescriptors {
		return nil, fmt.Errorf("%d descriptors in a message, over the limit of %d", len(blocks), maxDescriptors)
	}
	var descriptors []*event.Descriptor
	for _, block := range blocks {
		d := ts.cache.descriptor(event.BlockID(block))
		if d == nil {
			var err error
			if d, err = ts.peer.Verifier.OpenDescriptor(block); err != nil {
				return nil, err
			}
		}
		descriptors = append(descriptors, d)
	}
	return descriptors, nil
}

// addressed returns the topic that a message is for, or nil.
func (ts *Topics) addressed(in protocol.Inbound, descriptors []*event.Descriptor) *topic {
	m := in.Msg.GetTopic()
	name := string(m.Name)
	if slices.ContainsFunc(descriptors, func(d *event.Descriptor) bool { return d.TreeName() != name }) {
		ts.peer.Malformed(in.From, errors.New("a descriptor of another topic"))
		return nil
	}
	for _, d := range descriptors {
		if _, err := ts.topicFor(d, in.From); err != nil {
			if m.GetFollow() != nil {
				ts.forest.Refuse(in.From, name, err)
			} else {
				ts.send(in.From, name, verdictMessage(&wire.TopicVerdict{Refusal: overlay.Reason(err)}))
			}
			return nil
		}
	}
	t := ts.topics.Get(name)
	switch {
	case t != nil:
		t.used = ts.peer.Now()
	case m.GetSubmit() != nil:
		// The sender thought that this node knew the topic, and will now describe it.
		ts.peer.Malformed(in.From, ErrUnknownTopic)
		if len(in.Copies) > 0 {
			ts.send(in.From, name, verdictMessage(&wire.TopicVerdict{Again: true}))
		}
	}
	return t
}

func (ts *Topics) send(to overlay.ID, name string, m *wire.Topic, copies ...event.Copy) {
	m.Name = []byte(name)
	// What is fetched may never have passed a first hop, so it is validated too.
	submitted := len(copies) > 0 && (m.GetSubmit() != nil || m.GetBlocks() != nil)
	ts.peer.Send(to, &wire.Message{Body: &wire.Message_Topic{Topic: m}, Submitted: submitted}, copies...)
}

// Tick implements Service.
func (ts *Topics) Tick() {
	now := ts.peer.Now()
	ts.fetcher.tick()
	ts.archive.tick(now)
	for _, t := range ts.topics.All() {
		if t.tick(now); t.unused(now) {
			ts.forget(t)
		}
	}
}

func (ts *Topics) forget(t *topic) {
	for child := range t.relay.sieves.All() {
		t.relay.setSieve(child, nil)
	}
	ts.topics.Delete(t.tree.Name)
	ts.peer.Delete(latestKey(t.latest))
	ts.charged.Add(t.creator, -1)
}

// Flush implements Service.
func (ts *Topics) Flush() {
	ts.fetcher.answerPostponed()
	ts.congestion.Resume(ts.peer.Env, func(t *topic) {
		if ts.topics.Get(t.tree.Name) == t {
			t.flush()
		}
	})
	ts.toFlush.Drain((*topic).flush)
	ts.archive.pump()
}

// Reset implements Service.
func (ts *Topics) Reset(peer overlay.ID) { ts.lost(peer, false) }

// Down implements Service.
func (ts *Topics) Down(peer overlay.ID) { ts.lost(peer, true) }

func (ts *Topics) lost(peer overlay.ID, down bool) {
	ts.fetcher.lost(peer, down)
	ts.archive.takeOver(peer)
	for _, t := range ts.topics.All() {
		t.lost(peer, down)
	}
}

// Leave implements Service. Backups have a root's events already, so the node
// waits only for its own, and for its writes to the DHT.
func (ts *Topics) Leave() bool {
	for _, t := range ts.topics.All() {
		if t.outbox.busy() {
			return false
		}
	}
	return ts.archive.due.Len() == 0
}

// Describe implements Service.
func (ts *Topics) Describe(s *protocol.Status) {
	stored := ts.cache.bytesByTopic()
	for name, t := range ts.topics.All() {
		status := t.tree.Describe("pulsarcast", t.latest.Name+" "+t.latest.Topic.String())
		if ts.peer.Now().Before(t.holder.until) {
			status.Roles = append(status.Roles, "backup")
		}
		if t.root != nil {
			for id := range t.root.backups.All() {
				status.Neighbours = append(status.Neighbours, tree.Neighbour{Peer: id, Kind: "backup"})
			}
		}
		for _, r := range t.readers {
			r.describe(&status)
		}
		status.Unacknowledged, status.StoredBytes = len(t.outbox.waiting)+t.outbox.window.Len(), stored[name]
		s.Trees = append(s.Trees, status)
	}
}

// topicOwner passes the forest's news to the topics. A relay has a tree a
// moment before it has the topic, which its child describes.
type topicOwner struct{ *Topics }

func (o topicOwner) Attached(base *tree.Tree) {
	if t := o.topics.Get(base.Name); t != nil {
		t.attached = true
		t.touch()
	}
}

func (o topicOwner) Deposed(base *tree.Tree) {
	if t := o.topics.Get(base.Name); t != nil && t.root != nil {
		t.root.resign()
	}
}

func (o topicOwner) RootFound(base *tree.Tree) {
	if t := o.topics.Get(base.Name); t != nil {
		t.rootQuery.retry.Stop()
		t.outbox.rewind()
	}
}

func (o topicOwner) Refused(base *tree.Tree, err error) {
	if t := o.topics.Get(base.Name); t != nil {
		t.refused = err
		t.touch()
	}
}

func (o topicOwner) ChildLeft(base *tree.Tree, child overlay.ID, _ bool) {
	if t := o.topics.Get(base.Name); t != nil {
		t.relay.setSieve(child, nil)
		t.touch()
	}
}

func (topicOwner) Dropped(*tree.Tree) {}
