package scoutsubs

import (
	"cmp"
	"errors"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/tracker"
)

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
	// SignSingly keeps batched events out of the whole network, as a peer of the first release would.
	SignSingly bool
}

// Protocol is ScoutSubs on one node.
type Protocol struct {
	peer    *protocol.Peer
	config  Config
	started time.Time
	forest  *tree.Forest
	trees   overlay.Map[string, *attributeTree]
	dirty   overlay.WorkList[*attributeTree] // have work to do in Flush
	sleepAt int                              // the number of trees at which idle ones sleep before the next tick

	store   *backup.Store[event.Copy]
	auditor auditor
	bundler bundler
	drafts  drafts
	keyed   map[string][]func(cid.Cid, error) // who waits for each event with a key: see PublishOnce
	tags    event.Tags

	deferred int // bytes of requests that wait for a rendezvous to be ready

	filterBytes overlay.Tally
	scans       map[overlay.ID]int // in this tick
	fetches     overlay.Tally      // that wait for the disk
	congestion  tracker.Congestion[*attributeTree]

	backups      *backup.Host
	tables       backup.Tables
	tableBackups []overlay.ID
}

// New adds ScoutSubs to a peer, with the logs that its disk holds.
func New(peer *protocol.Peer, config Config) (*Protocol, error) {
	config.MaxAge = cmp.Or(config.MaxAge, backup.DefaultMaxAge)
	config.MaxBytes = cmp.Or(config.MaxBytes, backup.DefaultMaxBytes)
	config.PublishRate = cmp.Or(config.PublishRate, tracker.DefaultPublishRate)
	p := &Protocol{peer: peer, config: config, started: peer.Now(), backups: peer.BackupHost(config.Replicas), filterBytes: overlay.Tally{}, scans: map[overlay.ID]int{}}
	p.forest = peer.NewForest(tree.AttributeForest, event.AttributeKey, owner{p})
	p.forest.ShareRegions()
	p.keyed = map[string][]func(cid.Cid, error){}
	p.fetches, p.bundler.peer = overlay.Tally{}, peer
	if err := p.openStore(); err != nil {
		return nil, err
	}
	peer.RecallVersion1(config.MaxAge)
	peer.ExpectVersion1(p.store.Version1For())
	p.tickVersion1()
	p.auditor.start(p)
	peer.Register(service{p})
	return p, nil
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
	t.used = p.peer.Now()
	return t
}

func (p *Protocol) send(to overlay.ID, attribute string, m *wire.Scout, copies ...event.Copy) {
	m.Attribute = attribute
	p.bundler.send(to, m, copies)
}

// service is the Protocol as its Peer calls it.
type service struct{ *Protocol }

func (p service) Receive(in protocol.Inbound) {
	var err error
	switch body := in.Msg.Body.(type) {
	case *wire.Message_Scout:
		err = p.receive(in, body.Scout)
	case *wire.Message_Bundle:
		err = unbundle(in, body.Bundle, p.Receive)
	case *wire.Message_Audit:
		err = p.auditor.receive(in.From, body.Audit)
	}
	if err != nil && !errors.Is(err, overlay.ErrRefused) {
		p.peer.Malformed(in.From, err)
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
	if !t.loaded {
		p.postpone(&t.unread, in)
		return nil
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
	p.auditor.step()
	// A callback may publish again.
	for p.signDrafts(); p.dirty.Len() > 0 || len(p.drafts.contents) > 0; p.signDrafts() {
		p.dirty.Pass((*attributeTree).step)
	}
	if p.trees.Len() >= p.sleepAt {
		p.putToSleep(p.peer.Now())
	}
	p.store.Flush()
	p.bundler.flush()
}

func (p service) Tick() {
	now := p.peer.Now()
	clear(p.scans)
	p.tables.Expire(now)
	p.chooseTableBackups()
	for _, t := range p.trees.All() {
		t.tick(now)
	}
	p.putToSleep(now)
	p.tickVersion1()
	p.store.Tick()
	p.auditor.tick(now)
}

func (p service) Reset(peer overlay.ID) {
	p.auditor.reset(peer)
	for _, t := range p.trees.All() {
		t.reset(peer)
	}
}

func (p service) Down(peer overlay.ID) {
	p.auditor.down(peer)
	for _, t := range p.trees.All() {
		t.down(peer)
	}
}

// HandOver starts giving the node's logs to the peers that are to hold them once
// it has gone. The node goes on serving meanwhile.
func (p *Protocol) HandOver() {
	if p.auditor.leaving {
		return
	}
	p.auditor.leaving, p.auditor.due = true, true
	for _, t := range p.trees.All() {
		if t.rendezvous != nil {
			t.rendezvous.handoverAt = t.holder.log.Head()
			t.rendezvous.chooseBackups()
		}
	}
}

// HandedOver reports whether, since HandOver, each log has been found on f+1 other
// peers, or on all that there are.
func (p *Protocol) HandedOver() bool {
	for _, t := range p.trees.All() {
		if t.rendezvous != nil && !t.rendezvous.replicated(t.rendezvous.handoverAt) {
			return false
		}
	}
	return p.auditor.handedOver()
}

// Leave waits for the receipts of the node's own events, and for the handover.
func (p service) Leave() bool {
	if !p.auditor.leaving {
		p.HandOver()
		p.Flush()
	}
	for _, t := range p.trees.All() {
		if t.outbox.queue.Len() > 0 {
			return false
		}
	}
	return p.HandedOver()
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

func (p owner) Dropped(base *tree.Tree) {
	if t := p.trees.Get(base.Name); t != nil {
		p.trees.Delete(base.Name)
		t.holder.log.Close()
		t.loaded = false
	}
}
