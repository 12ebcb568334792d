package smartpubsub

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// MaxPredicates is the most predicates in one call of SubscribeAny.
const MaxPredicates = 256

// ErrWrongCursor says that a cursor is of a subscription to other predicates, or another topic.
var ErrWrongCursor = protocol.ErrWrongCursor

// SubscribeAny is Subscribe for the events that match any of the filters. Each event
// comes once, and one cursor resumes them all, with the same filters in any order.
//
// Each filter is followed in a log of its own. An event belongs to the first filter that
// it matches, in the order of their canonical texts. Events that belong to one filter keep
// the order that Subscribe gives them; there is no order between those of different ones.
func (n *Node) SubscribeAny(ctx context.Context, filters []predicate.Predicate, options ...SubscribeOption) (*Subscription, error) {
	var start protocol.Start
	for _, option := range options {
		if option != nil {
			option(&start)
		}
	}
	filters = inCanonicalOrder(filters)
	if len(filters) == 0 || len(filters) > MaxPredicates {
		return nil, fmt.Errorf("subscribing to %d predicates: give from 1 to %d", len(filters), MaxPredicates)
	}
	cursors, err := cursorsFor(filters, start.After)
	if err != nil {
		return nil, err
	}
	return n.subscribe(ctx, func(sink *inbox) (protocol.Subscription, error) {
		if len(filters) == 1 {
			return n.router.Subscribe(filters[0], start, sink)
		}
		u := &union{inbox: sink, filters: filters, cursors: slices.Clone(cursors), unready: len(filters), unfinished: len(filters)}
		for i, filter := range filters {
			start.After = cursors[i]
			part, err := n.router.Subscribe(filter, start, unionPart{u, i})
			if err != nil {
				u.Cancel()
				return nil, err
			}
			u.parts = append(u.parts, part)
		}
		return u, nil
	})
}

func inCanonicalOrder(filters []predicate.Predicate) []predicate.Predicate {
	filters = slices.SortedFunc(slices.Values(filters), func(p, q predicate.Predicate) int { return strings.Compare(p.String(), q.String()) })
	return slices.CompactFunc(filters, predicate.Predicate.Equal)
}

// CheckCursor says, with no network, whether a cursor fits a subscription to the
// filters. The zero cursor fits any. The error wraps ErrWrongCursor.
func CheckCursor(cursor Cursor, filters ...predicate.Predicate) error {
	_, err := cursorsFor(inCanonicalOrder(filters), cursor)
	return err
}

// cursorsFor returns each filter's part of a cursor.
func cursorsFor(filters []predicate.Predicate, joined Cursor) ([]Cursor, error) {
	cursors := tracker.SplitCursor(joined)
	if cursors == nil {
		return make([]Cursor, len(filters)), nil
	}
	if len(cursors) != len(filters) {
		return nil, fmt.Errorf("%w: the number of its predicates is %d, and not %d", ErrWrongCursor, len(cursors), len(filters))
	}
	for i, cursor := range cursors {
		if place := tracker.PlaceOf(cursor); place.InTopic {
			return nil, fmt.Errorf("%w: it is of a subscription to the authored topic %s", ErrWrongCursor, place.Attribute)
		} else if attribute := place.Attribute; !filters[i].Has(attribute) {
			return nil, fmt.Errorf("%w: it is of a subscription to %q, which %s doesn't name", ErrWrongCursor, attribute, filters[i])
		}
	}
	return cursors, nil
}

// union makes one subscription of several. Which part delivers an event depends on the
// event alone, so it needs no memory to drop repeats, even across a resume.
type union struct {
	inbox   *inbox
	filters []predicate.Predicate
	parts   []protocol.Subscription
	cursors []Cursor // of each part, after all that the inbox has been given

	unready, unfinished int
}

// Resume starts with another part each time, so that a busy one starves none.
func (u *union) Resume() {
	if len(u.parts) > 1 {
		u.parts = append(u.parts[1:], u.parts[0])
	}
	for _, part := range u.parts {
		part.Resume()
	}
}

func (u *union) Cancel() {
	for _, part := range u.parts {
		part.Cancel()
	}
}

func (u *union) placed() bool { return !slices.ContainsFunc(u.cursors, Cursor.IsZero) }

// unionPart is the sink of one filter.
type unionPart struct {
	*union
	index int
}

func (p unionPart) Ready() {
	if p.unready--; p.unready == 0 {
		p.inbox.Ready()
	}
}

// Full also holds a part back until the others know their places, since no cursor could
// follow its events before then. Without a log no part has a place, and none waits.
func (p unionPart) Full() bool { return p.inbox.Full() || !p.cursors[p.index].IsZero() && !p.placed() }

func (p unionPart) Deliver(d protocol.Delivery) {
	if slices.ContainsFunc(p.filters[:p.index], func(earlier predicate.Predicate) bool { return earlier.Matches(d.Attributes) }) {
		p.moveTo(d.Cursor) // Passed follows at the end of the part's step.
		return
	}
	p.moveTo(d.Cursor)
	d.Cursor = tracker.JoinCursors(p.cursors)
	p.inbox.Deliver(d)
}

// Passed implements protocol.Progress.
func (p unionPart) Passed(c Cursor) {
	p.moveTo(c)
	p.inbox.Passed(tracker.JoinCursors(p.cursors))
}

func (p unionPart) moveTo(c Cursor) {
	if first := p.cursors[p.index].IsZero(); !c.IsZero() {
		if p.cursors[p.index] = c; first && p.placed() {
			p.Resume()
		}
	}
}

func (p unionPart) Gap(err error) { p.inbox.Gap(err) }

// End ends the whole, unless the part has only come to the end of UntilNow. The other
// parts are cancelled when the whole is closed, or fails to start.
func (p unionPart) End(err error) {
	if p.unfinished--; err != io.EOF || p.unfinished == 0 {
		p.inbox.End(err)
	}
}
