package oracle

import (
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// Matches is the naive matcher: every different filter of a plan is tried on
// every different event. It uses no index, summary or matcher of the product.
type Matches struct {
	// filterOf and kindOf give each subscription and event its number among the
	// different ones.
	filterOf, kindOf []int
	// subsOf lists the subscriptions of each different filter.
	subsOf [][]int
	// table has a bit for each different filter and kind of event.
	table []uint64
	kinds int
	// count is how many events each different filter matches.
	count []int
}

// NewMatches matches all of a plan's events against all its subscriptions.
func NewMatches(p *plan.Plan) *Matches {
	m := &Matches{}
	var filters, kinds [][]predicate.Attribute
	m.filterOf, filters = distinct(p.Subs, func(s plan.Sub) predicate.Predicate { return s.Filter })
	m.kindOf, kinds = distinct(p.Events, func(e plan.Event) predicate.Predicate { return e.Attributes })
	m.kinds, m.count, m.subsOf = len(kinds), make([]int, len(filters)), make([][]int, len(filters))
	m.table = make([]uint64, (len(filters)*len(kinds)+63)/64)
	events := make([]int, len(kinds))
	for _, kind := range m.kindOf {
		events[kind]++
	}
	for f, filter := range filters {
		for k, kind := range kinds {
			if bit := f*m.kinds + k; satisfies(kind, filter) {
				m.table[bit/64] |= 1 << (bit % 64)
				m.count[f] += events[k]
			}
		}
	}
	for sub, f := range m.filterOf {
		m.subsOf[f] = append(m.subsOf[f], sub)
	}
	return m
}

func distinct[T any](items []T, of func(T) predicate.Predicate) (numbers []int, different [][]predicate.Attribute) {
	numbers = make([]int, len(items))
	seen := map[string]int{}
	for i, item := range items {
		p := of(item)
		text := p.String()
		n, ok := seen[text]
		if !ok {
			n, seen[text] = len(different), len(different)
			attributes := make([]predicate.Attribute, p.Len())
			for a := range attributes {
				attributes[a] = p.At(a)
			}
			different = append(different, attributes)
		}
		numbers[i] = n
	}
	return numbers, different
}

func satisfies(event, filter []predicate.Attribute) bool {
	for _, want := range filter {
		found := false
		for _, have := range event {
			found = found || have.Name() == want.Name() && want.Lower().Compare(have.Lower()) <= 0 && have.Upper().Compare(want.Upper()) <= 0
		}
		if !found {
			return false
		}
	}
	return true
}

func (m *Matches) filterMatches(filter, event int) bool {
	bit := filter*m.kinds + m.kindOf[event]
	return m.table[bit/64]&(1<<(bit%64)) != 0
}

func (m *Matches) Match(sub, event int) bool { return m.filterMatches(m.filterOf[sub], event) }

// Pairs counts the matching pairs of subscription and event.
func (m *Matches) Pairs() int {
	total := 0
	for f, subs := range m.subsOf {
		total += len(subs) * m.count[f]
	}
	return total
}

// EventsFor counts the events that match a subscription.
func (m *Matches) EventsFor(sub int) int { return m.count[m.filterOf[sub]] }
