package fastdelivery

import (
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// Searches past maxPostponed hear nothing, and are repeated.
const maxPostponed = 4096

// takeover is a rendezvous collecting its board from its neighbours, before it
// answers its first search. The old rendezvous would hand the board over too, but
// only once it notices the change, and until then a search would miss an open group.
type takeover struct {
	*backup.Takeover
	began    time.Time
	searches []postponed
}

// blocks reports whether searches still wait. They do so only briefly for a silent
// peer, since every advertisement is posted again within a refresh period.
func (tk *takeover) blocks(c overlay.Clock) bool {
	return tk.Waiting() > 0 && !overlay.Overdue(c, tk.began, overlay.RetryTimeout)
}

type postponed struct {
	from   overlay.ID
	search *wire.Board
}

// postpone reports whether a search must wait, and if so sees to its answer.
func (b *boards) postpone(t *tree.Tree, from overlay.ID, search *wire.Board) bool {
	tk := b.takeovers.Get(t.Name)
	if tk == nil {
		tk = &takeover{began: b.peer.Now(), Takeover: backup.BeginTakeover(b.backups, t.Neighbours(), func(id overlay.ID) {
			b.send(id, &wire.Board{Kind: wire.Board_FETCH, Attribute: t.Name})
		})}
		b.takeovers.Set(t.Name, tk)
	}
	if !tk.blocks(b.peer) || len(search.Query) > maxPredicate {
		return false
	}
	if b.postponed < maxPostponed {
		b.postponed++
		tk.searches = append(tk.searches, postponed{from, &wire.Board{
			Kind: search.Kind, Attribute: search.Attribute, Request: search.Request, Query: search.Query,
		}})
	}
	return true
}

func (b *boards) onFetch(from overlay.ID, attribute string) {
	if b.peer.Congested(from) {
		return
	}
	// The new rendezvous may not be in the routing table yet:
	// unless it is noted, this node would go on taking posts in its place.
	if t, err := b.forest.Tree(attribute, from); err == nil {
		t.Hint(from)
	}
	if bd := b.byAttribute.Get(attribute); bd != nil {
		b.copyTo(from, bd, bd.all())
	}
	b.send(from, &wire.Board{Kind: wire.Board_FETCHED, Attribute: attribute})
}

func (b *boards) onFetched(from overlay.ID, attribute string) {
	if tk := b.takeovers.Get(attribute); tk != nil {
		tk.Finish(from)
		b.answerIfDone(tk)
	}
}

func (b *boards) tickTakeovers() {
	for _, tk := range b.takeovers.All() {
		tk.Tick()
		b.answerIfDone(tk)
	}
}

func (b *boards) answerIfDone(tk *takeover) {
	if tk.blocks(b.peer) {
		return
	}
	b.postponed -= len(tk.searches)
	for _, p := range take(&tk.searches) {
		b.onSearch(p.from, p.search)
	}
}
