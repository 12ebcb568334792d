package fastdelivery

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// Limits on advertisements: on one board, of one publisher on one board, on all
// boards of a node, and of one publisher on them all.
const (
	maxPerBoard          = 1024
	maxPerBoardPublisher = 64
	maxPerNode           = 16384
	maxPerNodePublisher  = 1024
)

// boards is the node's part in advertising: the boards that it keeps, and its
// requests to those of others. It owns a forest only to find each rendezvous.
type boards struct {
	peer    *protocol.Peer
	forest  *tree.Forest
	backups *backup.Host

	kept        overlay.Map[string, *board]
	takeovers   overlay.Map[string, *takeover]
	postponed   int // searches, over all takeovers
	total       int
	byPublisher overlay.Tally

	postings overlay.Map[*posting, struct{}]
	issued   int64
	searches int
	requests overlay.Map[uint64, *request]
	unsent   bool // some request may be ready to go
}

// board is the advertisements of one attribute, at its rendezvous or a backup.
type board struct {
	tree        *tree.Tree
	adverts     overlay.Map[advertKey, *advert]
	byPublisher overlay.Tally
	backups     []overlay.ID // have all adverts, if this node is the rendezvous
}

func newBoards(peer *protocol.Peer, replicas int) *boards {
	b := &boards{peer: peer, backups: peer.BackupHost(replicas), byPublisher: overlay.Tally{}}
	b.forest = peer.NewForest(tree.BoardForest, event.AttributeKey, b)
	return b
}

func (b *boards) receive(from overlay.ID, m *wire.Board) {
	switch {
	case m.Kind == wire.Board_POSTED || m.Kind == wire.Board_FOUND:
		b.onAnswer(from, m)
	case m.Kind == wire.Board_FETCH:
		b.onFetch(from, m.Attribute)
	case m.Kind == wire.Board_FETCHED:
		b.onFetched(from, m.Attribute)
	case !b.peer.Client():
		b.toBoard(from, m)
	}
}

func (b *boards) toBoard(from overlay.ID, m *wire.Board) {
	t, err := b.forest.Tree(m.Attribute, from)
	if err != nil {
		b.refuse(from, m, err)
		return
	}
	t.Hint() // If a closer peer has come since the last tick, give way now.
	switch {
	case m.Kind == wire.Board_COPY:
		b.onCopy(from, t, m)
	case !t.Serves(from):
	case m.Kind == wire.Board_POST:
		b.onPost(from, t, m)
	case m.Kind == wire.Board_SEARCH && !b.postpone(t, from, m):
		b.onSearch(from, m)
	}
}

func (b *boards) onPost(from overlay.ID, t *tree.Tree, m *wire.Board) {
	if len(m.Advertisements) != 1 {
		b.peer.Malformed(from, errors.New("a post without exactly one advertisement"))
		return
	}
	n, err := openAdvert(b.peer, t.Name, m.Advertisements[0])
	if err == nil && n.Publisher != from {
		err = errors.New("the advertisement is another peer's")
	}
	if err == nil {
		err = b.store(t, n, true)
	}
	if err != nil {
		b.refuse(from, m, err)
		return
	}
	b.backUp(b.kept.Get(t.Name), n)
	b.send(from, &wire.Board{Kind: wire.Board_POSTED, Request: m.Request})
}

func (b *boards) onCopy(from overlay.ID, t *tree.Tree, m *wire.Board) {
	var stored []*advert
	for _, ad := range m.Advertisements[:min(len(m.Advertisements), maxPerBoard)] {
		n, err := openAdvert(b.peer, t.Name, ad)
		if err != nil {
			b.peer.Malformed(from, err)
			break
		}
		if b.store(t, n, false) != nil {
			b.peer.Counters.Refused++
		} else if b.kept.Get(t.Name).adverts.Get(n.key()) == n {
			stored = append(stored, n)
		}
	}
	if len(stored) > 0 && t.IsRoot() {
		b.backUp(b.kept.Get(t.Name), stored...)
	}
}

// store puts an advert on its board, unless that has a later one. The publisher's
// own post counts whatever its date, since its clock may have been set back. A
// withdrawal stays until it expires, so that no copy brings the group back.
func (b *boards) store(t *tree.Tree, n *advert, posted bool) error {
	kept := b.kept.Get(t.Name)
	if kept == nil {
		kept = &board{tree: t, byPublisher: overlay.Tally{}}
	}
	if old := kept.adverts.Get(n.key()); old != nil {
		if posted || n.issued > old.issued {
			kept.adverts.Set(n.key(), n)
		}
		return nil
	}
	switch {
	case kept.byPublisher[n.Publisher] >= maxPerBoardPublisher || kept.adverts.Len() >= maxPerBoard:
		return fmt.Errorf("over the limit of %d advertisements a publisher, or %d in all, on a board", maxPerBoardPublisher, maxPerBoard)
	case b.byPublisher[n.Publisher] >= maxPerNodePublisher || b.total >= maxPerNode:
		return fmt.Errorf("over the limit of %d advertisements a publisher, or %d in all, on a node", maxPerNodePublisher, maxPerNode)
	}
	kept.adverts.Set(n.key(), n)
	b.kept.Set(t.Name, kept)
	b.count(kept, n.Publisher, 1)
	return nil
}

func (b *boards) count(kept *board, publisher overlay.ID, change int) {
	b.total += change
	b.byPublisher.Add(publisher, change)
	kept.byPublisher.Add(publisher, change)
}

func (b *boards) onSearch(from overlay.ID, m *wire.Board) {
	if b.peer.Congested(from) {
		return // An answer can take megabytes, and the search will be repeated.
	}
	query, err := parsePredicate(m.Query)
	if err != nil {
		b.refuse(from, m, err)
		return
	}
	var found []*advert
	if kept := b.kept.Get(m.Attribute); kept != nil {
		found = slices.DeleteFunc(kept.all(), func(n *advert) bool { return n.withdrawn || Admits(n.Predicate, query) != nil })
	}
	all := pages(found, b.peer.Now())
	for i, page := range all {
		b.send(from, &wire.Board{Kind: wire.Board_FOUND, Request: m.Request, Advertisements: page, Page: uint32(i), More: i < len(all)-1})
	}
}

func (k *board) all() []*advert {
	adverts := make([]*advert, 0, k.adverts.Len())
	for _, n := range k.adverts.All() {
		adverts = append(adverts, n)
	}
	return adverts
}

// backUp sends new adverts to the backups, and all of them to a new backup.
func (b *boards) backUp(kept *board, fresh ...*advert) {
	next := backup.Choose(kept.tree.Neighbours(), b.backups.Replicas)
	for _, id := range next {
		b.peer.Links.Watch(id)
		if slices.Contains(kept.backups, id) {
			b.copyTo(id, kept, fresh)
		} else {
			b.copyTo(id, kept, kept.all())
		}
	}
	kept.backups = next
}

// handOver gives a board to the peer that is, or is about to be, its rendezvous.
func (b *boards) handOver(kept *board) {
	if next := kept.tree.Neighbours(); len(next) > 0 {
		b.copyTo(next[0], kept, kept.all())
	}
	kept.backups = nil
}

func (b *boards) copyTo(to overlay.ID, kept *board, adverts []*advert) {
	if len(adverts) == 0 {
		return
	}
	for _, page := range pages(adverts, b.peer.Now()) {
		b.send(to, &wire.Board{Kind: wire.Board_COPY, Attribute: kept.tree.Name, Advertisements: page})
	}
}

func (b *boards) tick(now time.Time) {
	for name, kept := range b.kept.All() {
		for key, n := range kept.adverts.All() {
			if overlay.Overdue(b.peer, n.expires, 0) {
				kept.adverts.Delete(key)
				b.count(kept, n.Publisher, -1)
			}
		}
		if kept.adverts.Len() == 0 {
			b.kept.Delete(name)
			continue
		}
		if kept.tree.Keep(); kept.tree.IsRoot() {
			b.backUp(kept)
		}
	}
	for p := range b.postings.All() {
		p.tick(now)
	}
	b.tickTakeovers()
	b.tickRequests(now)
}

func (b *boards) reset(peer overlay.ID) {
	for _, kept := range b.kept.All() {
		kept.backups = slices.DeleteFunc(kept.backups, func(id overlay.ID) bool { return id == peer })
	}
	for _, k := range b.takeovers.All() {
		k.Reset(peer)
	}
	b.resend(func(r *request) bool { return r.sentTo == peer })
}

func (b *boards) leave() {
	for _, kept := range b.kept.All() {
		if kept.tree.IsRoot() {
			b.handOver(kept)
		}
	}
	b.flush()
	for _, r := range b.requests.All() {
		b.finish(r, protocol.ErrClosed)
	}
}

func (b *boards) refuse(to overlay.ID, m *wire.Board, why error) {
	b.peer.Counters.Refused++
	answer := &wire.Board{Kind: wire.Board_POSTED, Request: m.Request, Refusal: overlay.Reason(why)}
	if m.Kind == wire.Board_SEARCH {
		answer.Kind = wire.Board_FOUND
	}
	b.send(to, answer)
}

func (b *boards) send(to overlay.ID, m *wire.Board) {
	b.peer.Send(to, &wire.Message{Body: &wire.Message_Group{Group: &wire.Group{Body: &wire.Group_Board{Board: m}}}})
}

// Deposed implements tree.Owner.
func (b *boards) Deposed(t *tree.Tree) {
	if kept := b.kept.Get(t.Name); kept != nil {
		b.handOver(kept)
	}
	b.Dropped(t)
	b.RootFound(t)
}

// RootFound implements tree.Owner.
func (b *boards) RootFound(t *tree.Tree) {
	b.resend(func(r *request) bool { return r.tree == t })
}

// Refused implements tree.Owner.
func (b *boards) Refused(t *tree.Tree, err error) {
	for _, r := range b.requests.All() {
		if r.tree == t {
			b.finish(r, err)
		}
	}
}

// Attached implements tree.Owner. Nobody joins the tree of a board.
func (*boards) Attached(*tree.Tree) {}

// ChildLeft implements tree.Owner.
func (*boards) ChildLeft(*tree.Tree, overlay.ID, bool) {}

// Dropped implements tree.Owner. Searches that wait here will be repeated.
func (b *boards) Dropped(t *tree.Tree) {
	if k := b.takeovers.Get(t.Name); k != nil {
		b.postponed -= len(k.searches)
		b.takeovers.Delete(t.Name)
	}
}
