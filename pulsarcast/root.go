package pulsarcast

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxPendingBytes bounds the events of a topic that wait at the root. More
	// are dropped, and sent again by their publishers.
	maxPendingBytes = 16 << 20
	// maxClockSkew is how far an event's time may be from the root's clock. Times
	// decide when a chain is forgotten, so a wrong one could hide others' events.
	maxClockSkew = 15 * time.Minute
	// maxCallers bounds each list of peers or requests that wait for an answer.
	maxCallers = 4096
)

// topicRoot is the state of a topic's root. An event that it takes is copied to
// the backups and queued for the DHT. Only then is it acknowledged and sent
// down the tree, so that no subscriber sees what a crash could undo.
type topicRoot struct {
	t *topic
	recovery
	requestRouter

	// pending[i] has the number committed+1+i.
	pending   []pendingEvent
	isPending map[cid.Cid]bool
	bytes     int
	committed uint64
	onDisk    uint64 // events up to this number are synced
	syncing   bool
	rate      tracker.Rate

	backups backup.Set[*topicBackup]
	stored  [][]byte // the IDs that the backups have yet to hear are in the DHT

	verdicts overlay.Map[overlay.ID, *wire.TopicVerdict] // to be flushed
	dropped  overlay.Map[overlay.ID, bool]               // submitters that found no room
	// missingParents has the error for each custom parent that was not found, and
	// nil for one that is still being looked for.
	missingParents overlay.Map[cid.Cid, error]
}

type pendingEvent struct {
	*cached
	from overlay.ID
	hops int
}

func newTopicRoot(t *topic) *topicRoot {
	r := &topicRoot{t: t, isPending: map[cid.Cid]bool{}, backups: backup.NewSet[*topicBackup](t.backups, slog.String("topic", t.latest.Name))}
	t.headsCurrent, t.holder.until, t.upstream = false, time.Time{}, ""
	t.holder.inherit()
	r.began, r.takeover = t.peer.Now(), backup.BeginTakeover(t.backups, t.tree.Neighbours(), r.recall)
	r.chooseBackups()
	return r
}

// resign ends the root's term, and points the peers that wait for it to its successor.
func (r *topicRoot) resign() {
	t := r.t
	t.root, t.headsCurrent = nil, false
	waiting := slices.Concat(r.requesters.Keys(), r.offers.Keys(), r.askers.Keys(), r.dropped.Keys())
	for _, p := range r.pending {
		if !slices.Contains(waiting, p.from) {
			waiting = append(waiting, p.from)
		}
	}
	for _, peer := range waiting {
		t.tree.Serves(peer)
	}
	t.rootQuery.report()
	t.outbox.rewind()
}

func (t *topic) onSubmit(in protocol.Inbound, m *wire.TopicSubmit) {
	switch {
	case len(in.Rejected) == 0:
		t.peer.Malformed(in.From, errors.New("a submission without submitted events"))
	case m.Relayed:
		t.onRelayed(in, m)
	case t.root == nil:
		if !t.peer.Client() {
			t.tree.Serves(in.From)
		}
	case m.Request:
		t.root.onRequests(in, m)
	default:
		for i, c := range in.Copies {
			if !t.root.submit(in.From, c, m.First, in.Rejected[i]) {
				break
			}
		}
	}
}

// submit takes an event, and reports whether those behind it are worth a look.
func (r *topicRoot) submit(from overlay.ID, c event.Copy, first uint64, objection error) bool {
	t := r.t
	b := t.cachedEvent(c.ID)
	// A publisher may hand in again what another sealed for the same request.
	if from != c.Publisher() && (c.Seal == nil || !t.latest.MayPublish(from)) {
		r.reject(from, c.Event, errors.New("only its publisher can submit an event"))
		return false
	}
	if r.isPending[c.ID] {
		return true
	}
	if r.bytes >= maxPendingBytes {
		setBounded(&r.dropped, from, true)
		return false
	}
	// What was published before is acknowledged again, whatever has changed since.
	if b == nil || !b.retained {
		d, err := r.check(c.Event, objection)
		if err != nil {
			r.reject(from, c.Event, err)
			return false
		}
		// If the one before was lost or refused, this one must not go ahead.
		if before := t.cachedEvent(linksOf(c.Event)[0]); positionOf(c.Event) > first && (before == nil || !before.retained) {
			return false
		}
		if !r.hasParents(from, c.Event, d) {
			return false
		}
		if c.Seal == nil && !r.withinRate(from, c.Event) {
			return false
		}
		b = t.cache.addEvent(c, d)
		if missed := positionOf(c.Event) - 1; missed > t.heads.seq(chainOf(c.Event)) && positionOf(c.Event) == first {
			t.holder.pull(from, head{chain: chainOf(c.Event), seq: missed, id: linksOf(c.Event)[0]}, nil)
		}
	}
	t.cache.retain(b)
	if t.config.StoreFirst && b.stored.IsZero() {
		t.archive.write(b)
	}
	r.pending, r.isPending[c.ID] = append(r.pending, pendingEvent{b, from, c.Hops}), true
	r.bytes += b.size()
	return true
}

func (r *topicRoot) check(e *event.Event, objection error) (*event.Descriptor, error) {
	t := r.t
	d, err := t.checkNew(e, objection)
	if err != nil {
		return nil, err
	}
	if err := admits(d, e); err != nil {
		return nil, err
	}
	if t.heads.seq(chainOf(e)) == 0 && e.Time.UnixMilli() <= t.heads.floor {
		return nil, fmt.Errorf("over the limit of %d publishers' sessions on a topic", maxHeads)
	}
	return d, permits(t.latest, e)
}

// withinRate counts an event or a request against its author's rate, or refuses it.
func (r *topicRoot) withinRate(from overlay.ID, e *event.Event) bool {
	if err := r.rate.Check(e.Author, 1, r.t.config.PublishRate, r.t.peer.Now()); err != nil {
		r.reject(from, e, err)
		return false
	}
	r.rate.Add(e.Author, 1)
	return true
}

// checkNew makes the checks that an event and a request share.
func (t *topic) checkNew(e *event.Event, objection error) (*event.Descriptor, error) {
	if objection != nil {
		return nil, fmt.Errorf("the validator rejected the event: %w", objection)
	}
	if off := t.peer.TimeOfDay().Sub(e.Time).Abs(); off > maxClockSkew {
		return nil, fmt.Errorf("the event's time is %s from this peer's clock, over the limit of %s: check both clocks", off.Round(time.Second), maxClockSkew)
	}
	return t.version(e)
}

// hasParents reports whether the event's custom parents are known to exist. If
// not, it looks for them, and has the event sent again or refuses it.
func (r *topicRoot) hasParents(from overlay.ID, e *event.Event, d *event.Descriptor) bool {
	if d.Linking != event.Custom {
		return true
	}
	for _, id := range e.Parents[1:] {
		if b := r.t.cachedEvent(id); b != nil && !b.rejected {
			continue
		}
		if err := r.missingParents.Get(id); err != nil {
			r.missingParents.Delete(id)
			r.reject(from, e, err)
			return false
		}
		setBounded(&r.dropped, from, true)
		if !r.missingParents.Has(id) {
			setBounded(&r.missingParents, id, nil)
			r.t.findParent(id, from, func(err error) {
				if r.missingParents.Delete(id); err != nil {
					setBounded(&r.missingParents, id, err)
				}
				r.readmit()
			})
		}
		return false
	}
	return true
}

// setBounded sets a key, and past maxCallers removes the oldest. Unlike Map.Push,
// it leaves a known key in its place, which for offers decides who seals.
func setBounded[K comparable, V any](m *overlay.Map[K, V], key K, value V) {
	if m.Set(key, value); m.Len() > maxCallers {
		oldest, _ := m.Oldest()
		m.Delete(oldest)
	}
}

// readmit tells the peers whose submissions were dropped to send them again.
func (r *topicRoot) readmit() {
	for peer := range r.dropped.All() {
		r.verdict(peer).Again = true
	}
	r.dropped = overlay.Map[overlay.ID, bool]{}
}

func (r *topicRoot) verdict(to overlay.ID) *wire.TopicVerdict {
	if !r.verdicts.Has(to) {
		r.verdicts.Set(to, &wire.TopicVerdict{})
		r.t.touch()
	}
	return r.verdicts.Get(to)
}

func (r *topicRoot) addOutcome(to overlay.ID, outcome *wire.TopicOutcome) {
	v := r.verdict(to)
	v.Outcomes = append(v.Outcomes, outcome)
}

func (r *topicRoot) reject(from overlay.ID, e *event.Event, why error) {
	r.t.refuse(from, why)
	r.addOutcome(from, refusalOf(chainOf(e), positionOf(e), why))
}

func (r *topicRoot) flush() {
	r.continueRecovery()
	r.copyToBackups()
	if last := r.committed + uint64(len(r.pending)); r.onDisk < last && !r.syncing {
		r.syncing = true
		backup.AfterSync(r.t.peer, func() {
			r.onDisk, r.syncing = last, false
			r.t.touch()
		})
	}
	r.commit()
	for to, v := range r.verdicts.All() {
		r.verdicts.Delete(to)
		if last := r.t.heads.last; last.id.Defined() {
			v.Last = last.toWire()
		}
		m := verdictMessage(v)
		if slices.ContainsFunc(v.Outcomes, func(o *wire.TopicOutcome) bool { return o.Refusal != "" }) {
			r.t.withDescriptor(m) // The rules may have changed.
		}
		r.t.send(to, m)
	}
}

func (r *topicRoot) commit() {
	t, safe := r.t, r.backups.Acknowledgeable(r.onDisk, func(b *topicBackup) uint64 { return b.held })
	before := r.bytes
	for ; r.committed < safe; r.committed++ {
		p := r.pending[0]
		if p.stored.IsZero() {
			if t.config.StoreFirst || t.archive.full() {
				break
			}
			t.archive.write(p.cached)
		}
		r.pending[0], r.pending = pendingEvent{}, r.pending[1:]
		delete(r.isPending, p.id)
		r.bytes -= p.size()
		t.relay.forward(p.cached, p.hops)
		e := p.event
		r.addOutcome(p.from, &wire.TopicOutcome{Session: chainOf(e).Session, Seq: positionOf(e), Id: e.ID.Bytes()})
		if e.Seal != nil && r.requesters.Has(e.Author) {
			r.addOutcome(e.Author, &wire.TopicOutcome{Session: e.Session, Seq: e.Seq, Id: e.ID.Bytes()})
		}
	}
	if before > maxPendingBytes/2 && r.bytes <= maxPendingBytes/2 {
		r.readmit()
	}
}

func (r *topicRoot) tick(now time.Time) {
	r.takeover.Tick()
	r.tickBackups(now)
	r.tickRequestRouter(now)
}

func (r *topicRoot) lost(peer overlay.ID, down bool) {
	if down {
		r.takeover.Finish(peer)
	}
	r.takeover.Reset(peer)
	r.lostPublisher(peer, down)
	if b := r.backups.Get(peer); b != nil && down {
		r.t.tree.CheckNeighbours()
		r.chooseBackups()
	} else if b != nil {
		b.sent, b.renewed = b.held, time.Time{}
	}
	r.t.touch()
}
