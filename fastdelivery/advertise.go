package fastdelivery

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// posting keeps a group advertised on the board of each of its attributes.
type posting struct {
	boards  *boards
	group   predicate.Predicate
	trees   []*tree.Tree
	posted  time.Time
	pending int
	ready   func(error) // until the first post is answered
}

func (b *boards) advertise(group predicate.Predicate, ready func(error)) (*posting, error) {
	trees, err := b.treesOf(group)
	if err != nil {
		return nil, err
	}
	p := &posting{boards: b, group: group, trees: trees, ready: ready}
	if err := p.post(false); err != nil {
		return nil, err
	}
	b.postings.Set(p, struct{}{})
	return p, nil
}

func (p *posting) post(withdrawn bool) error {
	b := p.boards
	p.posted = b.peer.Now()
	ad, err := b.sign(p.group, withdrawn)
	if err != nil {
		return err
	}
	// An earlier post must not be repeated after this one, even if it is from an
	// earlier run of the group.
	overlay.DeleteFunc(&b.requests, func(r *request) bool { return r.ad != nil && r.query == p.group.String() })
	p.pending = len(p.trees)
	for _, t := range p.trees {
		b.ask(&request{tree: t, ad: ad, query: p.group.String(), done: p.answered})
	}
	return nil
}

func (p *posting) answered(_ *request, err error) {
	if p.pending--; err != nil {
		err = fmt.Errorf("advertising the group %s: %w", p.group, err)
		p.boards.peer.Logger.Warn("a group is not advertised", "error", err)
	}
	if err != nil || p.pending == 0 {
		p.report(err)
	}
}

func (p *posting) report(err error) {
	if ready := p.ready; ready != nil {
		p.ready = nil
		ready(err)
	}
}

func (p *posting) tick(now time.Time) {
	for _, t := range p.trees {
		t.Keep()
	}
	if p.pending == 0 && now.Sub(p.posted) >= p.boards.peer.Refresh() {
		p.postOrLog(false)
	}
}

func (p *posting) withdraw() {
	p.boards.postings.Delete(p)
	p.postOrLog(true)
	p.report(ErrGroupClosed)
}

func (p *posting) postOrLog(withdrawn bool) {
	if err := p.post(withdrawn); err != nil {
		p.boards.peer.Logger.Warn("could not sign an advertisement", "group", p.group, "error", err)
	}
}
