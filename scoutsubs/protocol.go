package scoutsubs

import (
	"cmp"
	"errors"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// defaultPublishRate is about what one core can sign.
const defaultPublishRate = 50_000

// Config selects a variant. The peers of a network agree on Untracked.
type Config struct {
	Untracked   bool
	NoShortcuts bool
	// Replicas is f: the backups of each log and filter table. 0 means none.
	Replicas int
	// MaxAge and MaxBytes bound the node's logs together. 0 means the default.
	MaxAge   time.Duration
	MaxBytes int64
	// PublishRate is how many events a second a rendezvous takes from one author.
	// 0 means the default.
	PublishRate int
}

// Protocol is ScoutSubs on one node.
type Protocol struct {
	peer   *protocol.Peer
	config Config
	forest *tree.Forest
	trees  overlay.Map[string, *attributeTree]
	dirty  []*attributeTree // have work to do in Flush

	stored   int64 // bytes in all logs
	deferred int   // bytes of requests that wait for a rendezvous to be ready

	filterBytes overlay.Tally
	scans       map[overlay.ID]int // in this tick
	congestion  tracker.Congestion[*attributeTree]

	backups      *backup.Host
	tables       backup.Tables
	tableBackups []overlay.ID
	leaving      bool
}

// New adds ScoutSubs to a peer, with the logs that its disk holds.
func New(peer *protocol.Peer, config Config) (*Protocol, error) {
	config.MaxAge = cmp.Or(config.MaxAge, backup.DefaultMaxAge)
	config.MaxBytes = cmp.Or(config.MaxBytes, backup.DefaultMaxBytes)
	config.PublishRate = cmp.Or(config.PublishRate, defaultPublishRate)
	p := &Protocol{peer: peer, config: config, backups: peer.BackupHost(config.Replicas), filterBytes: overlay.Tally{}, scans: map[overlay.ID]int{}}
	p.forest = peer.NewForest(tree.AttributeForest, event.AttributeKey, owner{p})
	peer.Register(service{p})
	return p, p.load()
}

// tree returns an attribute's tree, creating it on behalf of a peer.
func (p *Protocol) tree(attribute string, behalf overlay.ID) (*attributeTree, error) {
	t, err := p.forest.Tree(attribute, behalf)
	if err != nil {
		return nil, err
	}
	return p.wrap(t), nil
}

func (p *Protocol) wrap(base *tree.Tree) *attributeTree {
	t := p.trees.Get(base.Name)
	if t == nil {
		t = newTree(p, base)
		p.trees.Set(base.Name, t)
	}
	return t
}

func (p *Protocol) send(to overlay.ID, attribute string, m *wire.Scout, copies ...event.Copy) {
	m.Attribute = attribute
	p.peer.Send(to, &wire.Message{Body: &wire.Message_Scout{Scout: m}, Submitted: m.GetSubmit() != nil}, copies...)
}

// service is the Protocol as its Peer calls it.
type service struct{ *Protocol }

func (p service) Receive(in protocol.Inbound) {
	if m := in.Msg.GetScout(); m != nil {
		if err := p.receive(in, m); err != nil && !errors.Is(err, overlay.ErrRefused) {
			p.peer.Malformed(in.From, err)
		}
	}
}

func (p *Protocol) receive(in protocol.Inbound, m *wire.Scout) error {
	switch body := m.Body.(type) {
	case *wire.Scout_TableCopy:
		return p.onTableCopy(in.From, m.Attribute, body.TableCopy)
	case *wire.Scout_Bridge:
		return p.onBridge(in, m.Attribute, body.Bridge)
	}
	t, err := p.tree(m.Attribute, in.From)
	if err != nil {
		return err
	}
	t.touch()
	switch body := m.Body.(type) {
	case *wire.Scout_Interest:
		return t.forwarder.onInterest(in.From, body.Interest)
	case *wire.Scout_Confirm:
		return t.feed.onConfirm(in.From, body.Confirm)
	case *wire.Scout_Batch:
		return t.feed.onBatch(in, body.Batch)
	case *wire.Scout_Ack:
		return t.forwarder.onAck(in.From, body.Ack)
	case *wire.Scout_Submit:
		return t.onSubmit(in, body.Submit)
	case *wire.Scout_Receipt:
		t.outbox.onReceipt(in.From, body.Receipt)
	case *wire.Scout_Fetch:
		return t.onFetch(in, body.Fetch)
	case *wire.Scout_Page:
		return t.onPage(in, body.Page)
	case *wire.Scout_Claim:
		t.holder.onClaim(in.From)
	case *wire.Scout_Held:
		return t.onHeld(in.From, body.Held)
	case *wire.Scout_Pull:
		return t.holder.onPull(in.From, body.Pull)
	case *wire.Scout_LogCopy:
		return t.holder.onLogCopy(in, body.LogCopy)
	case *wire.Scout_Release:
		return t.holder.onRelease(in.From, body.Release)
	}
	return nil
}

func (p service) Flush() {
	p.congestion.Resume(p.peer.Env, (*attributeTree).resume)
	// A step may touch its own tree, or another, again.
	for i := 0; i < len(p.dirty); i++ {
		t := p.dirty[i]
		t.dirty = false
		t.step()
	}
	clear(p.dirty)
	p.dirty = p.dirty[:0]
	p.evictBySize()
}

func (p service) Tick() {
	now := p.peer.Now()
	clear(p.scans)
	p.tables.Expire(now)
	p.chooseTableBackups()
	for _, t := range p.trees.All() {
		t.tick(now)
	}
}

func (p service) Reset(peer overlay.ID) {
	for _, t := range p.trees.All() {
		t.reset(peer)
	}
}

func (p service) Down(peer overlay.ID) {
	for _, t := range p.trees.All() {
		t.down(peer)
	}
}

// Leave waits for the receipts of the node's own events, and for a backup to
// hold each log that the node is the rendezvous of.
func (p service) Leave() bool {
	first := !p.leaving
	p.leaving = true
	done := true
	for _, t := range p.trees.All() {
		if first && t.rendezvous != nil {
			t.rendezvous.handoverAt = t.holder.log.Head()
			t.rendezvous.chooseBackups()
		}
		done = done && t.outbox.queue.Len() == 0 && (t.rendezvous == nil || t.rendezvous.replicated(t.rendezvous.handoverAt))
	}
	return done
}

// owner is the Protocol as its Forest calls it. That may happen in the middle
// of a step, so these only take note, and leave the work to the next.
type owner struct{ *Protocol }

func (p owner) Attached(base *tree.Tree) {
	t := p.wrap(base)
	t.feed.stale, t.forwarder.changed, t.forwarder.backupsStale = true, true, true
	if base.IsRoot() && t.rendezvous == nil {
		t.beginTerm()
	}
	t.touch()
}

func (p owner) Deposed(base *tree.Tree) { p.wrap(base).rendezvous.end() }

func (p owner) RootFound(base *tree.Tree) { p.wrap(base).askAgain() }

func (p owner) ChildLeft(base *tree.Tree, child overlay.ID, down bool) {
	t := p.wrap(base)
	if r := t.forwarder.routes.Get(routeID{peer: child}); r != nil && (!down || !t.forwarder.bridge(r)) {
		t.forwarder.removeRoute(r)
	}
}

func (p owner) Refused(base *tree.Tree, err error) {
	t := p.wrap(base)
	for _, r := range t.forwarder.routes.All() {
		if r.sub != nil && r.active == nil {
			r.sub.Cancel()
			r.sub.sink.End(err)
		}
	}
	if t.outbox.queue.To() == "" {
		for _, pub := range t.outbox.queue.Drain() {
			pub.settle(err)
		}
	}
}

func (p owner) Dropped(base *tree.Tree) { p.trees.Delete(base.Name) }
