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

	byAttribute overlay.Map[string, *board]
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
	adv, err := openAdvert(b.peer, t.Name, m.Advertisements[0])
	if err == nil && adv.Publisher != from {
		err = errors.New("the advertisement is another peer's")
	}
	if err == nil {
		err = b.store(t, adv, true)
	}
	if err != nil {
		b.refuse(from, m, err)
		return
	}
	b.backUp(b.byAttribute.Get(t.Name), adv)
	b.send(from, &wire.Board{Kind: wire.Board_POSTED, Request: m.Request})
}

func (b *boards) onCopy(from overlay.ID, t *tree.Tree, m *wire.Board) {
	var stored []*advert
	for _, ad := range m.Advertisements[:min(len(m.Advertisements), maxPerBoard)] {
		adv, err := openAdvert(b.peer, t.Name, ad)
		if err != nil {
			b.peer.Malformed(from, err)
			break
		}
		if b.store(t, adv, false) != nil {
			b.peer.Counters.Refused++
		} else if b.byAttribute.Get(t.Name).adverts.Get(adv.key()) == adv {
			stored = append(stored, adv)
		}
	}
	if len(stored) > 0 && t.IsRoot() {
		b.backUp(b.byAttribute.Get(t.Name), stored...)
	}
}

// store puts an advert on its board, unless that has a later one. The publisher's
// own post counts whatever its date, since its clock may have been set back. A
// withdrawal stays until it expires, so that no copy brings the group back.
func (b *boards) store(t *tree.Tree, adv *advert, posted bool) error {
	bd := b.byAttribute.Get(t.Name)
	if bd == nil {
		bd = &board{tree: t, byPublisher: overlay.Tally{}}
	}
	if old := bd.adverts.Get(adv.key()); old != nil {
		if posted || adv.issued > old.issued {
			bd.adverts.Set(adv.key(), adv)
		}
		return nil
	}
	switch {
	case bd.byPublisher[adv.Publisher] >= maxPerBoardPublisher || bd.adverts.Len() >= maxPerBoard:
		return fmt.Errorf("over the limit of %d advertisements a publisher, or %d in all, on a board", maxPerBoardPublisher, maxPerBoard)
	case b.byPublisher[adv.Publisher] >= maxPerNodePublisher || b.total >= maxPerNode:
		return fmt.Errorf("over the limit of %d advertisements a publisher, or %d in all, on a node", maxPerNodePublisher, maxPerNode)
	}
	bd.adverts.Set(adv.key(), adv)
	b.byAttribute.Set(t.Name, bd)
	b.count(bd, adv.Publisher, 1)
	return nil
}

func (b *boards) count(bd *board, publisher overlay.ID, change int) {
	b.total += change
	b.byPublisher.Add(publisher, change)
	bd.byPublisher.Add(publisher, change)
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
	if bd := b.byAttribute.Get(m.Attribute); bd != nil {
		found = slices.DeleteFunc(bd.all(), func(adv *advert) bool { return adv.withdrawn || Admits(adv.Predicate, query) != nil })
	}
	all := pages(found, b.peer.Now())
	for i, page := range all {
		b.send(from, &wire.Board{Kind: wire.Board_FOUND, Request: m.Request, Advertisements: page, Page: uint32(i), More: i < len(all)-1})
	}
}

func (bd *board) all() []*advert { return overlay.Values(&bd.adverts) }

// backUp sends new adverts to the backups, and all of them to a new backup.
func (b *boards) backUp(bd *board, fresh ...*advert) {
	next := backup.Choose(bd.tree.Neighbours(), b.backups.Replicas)
	for _, id := range next {
		b.peer.Links.Watch(id)
		if slices.Contains(bd.backups, id) {
			b.copyTo(id, bd, fresh)
		} else {
			b.copyTo(id, bd, bd.all())
		}
	}
	bd.backups = next
}

// handOver gives a board to the peer that is, or is about to be, its rendezvous.
func (b *boards) handOver(bd *board) {
	if next := bd.tree.Neighbours(); len(next) > 0 {
		b.copyTo(next[0], bd, bd.all())
	}
	bd.backups = nil
}

func (b *boards) copyTo(to overlay.ID, bd *board, adverts []*advert) {
	if len(adverts) == 0 {
		return
	}
	for _, page := range pages(adverts, b.peer.Now()) {
		b.send(to, &wire.Board{Kind: wire.Board_COPY, Attribute: bd.tree.Name, Advertisements: page})
	}
}

func (b *boards) tick(now time.Time) {
	for name, bd := range b.byAttribute.All() {
		for key, adv := range bd.adverts.All() {
			if overlay.Overdue(b.peer, adv.expires, 0) {
				bd.adverts.Delete(key)
				b.count(bd, adv.Publisher, -1)
			}
		}
		if bd.adverts.Len() == 0 {
			b.byAttribute.Delete(name)
			continue
		}
		if bd.tree.Keep(); bd.tree.IsRoot() {
			b.backUp(bd)
		}
	}
	for p := range b.postings.All() {
		p.tick(now)
	}
	b.tickTakeovers()
	b.tickRequests(now)
}

func (b *boards) reset(peer overlay.ID) {
	for _, bd := range b.byAttribute.All() {
		bd.backups = slices.DeleteFunc(bd.backups, func(id overlay.ID) bool { return id == peer })
	}
	for _, tk := range b.takeovers.All() {
		tk.Reset(peer)
	}
	b.resend(func(r *request) bool { return r.sentTo == peer })
}

func (b *boards) leave() {
	for _, bd := range b.byAttribute.All() {
		if bd.tree.IsRoot() {
			b.handOver(bd)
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
	if bd := b.byAttribute.Get(t.Name); bd != nil {
		b.handOver(bd)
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
	if tk := b.takeovers.Get(t.Name); tk != nil {
		b.postponed -= len(tk.searches)
		b.takeovers.Delete(t.Name)
	}
}
