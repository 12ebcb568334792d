package filtertable

import (
	"cmp"
	"slices"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// Covered reports whether one filter of the summary covers the filter. It is
// true of a summary and each filter that went into it.
func Covered(summary []predicate.Predicate, filter predicate.Predicate) bool {
	return slices.ContainsFunc(summary, func(s predicate.Predicate) bool { return s.Covers(filter) })
}

// Summarise returns at most limit filters that cover all the given ones. It drops
// filters that another covers, joins those whose ranges overlap or touch, and
// only then widens, merging first the pairs that add least.
//
// The result is a new slice, sorted by canonical text, that does not depend on
// the order of the input. It exceeds limit only if no two of its filters share a
// name. A limit below 1 counts as 1, and zero filters are left out. The time
// taken is near-linear in the input, and to keep it so a covered filter may stay
// if hundreds of others nearly cover it.
func Summarise(filters []predicate.Predicate, limit int) []predicate.Predicate {
	limit = max(limit, 1)
	summary := simplify(slices.DeleteFunc(slices.Clone(filters), predicate.Predicate.IsZero))
	if len(summary) > limit {
		scales := newScales(summary)
		for merged := true; merged && len(summary) > limit; {
			// Far above the limit, joins are not worth a search: widen will make them.
			if summary, merged = widen(summary, limit, scales); merged && len(summary)/4 > limit {
				summary = dropCovered(summary)
			} else {
				summary = simplify(summary)
			}
		}
	}
	// Summaries are kept for long, and must not hold on to a large input's array.
	return slices.Clone(summary)
}

// maxExactBytes bounds the text of the expressions in a summary that are not widened.
const maxExactBytes = 4 * predicate.MaxWhereLength

// SummariseFilters is Summarise for filters that may have expressions. While they
// fit, those stay as they are. Otherwise each gives way to its conditions, which are
// merged as attributes are. Filters without attributes are left out.
func SummariseFilters(filters []predicate.Filter, limit int) []predicate.Filter {
	var (
		conditions []predicate.Predicate
		exact      []predicate.Filter
	)
	for _, f := range filters {
		if f.Where.IsZero() {
			conditions = append(conditions, f.Attributes)
		} else if !f.Attributes.IsZero() {
			exact = append(exact, f)
		}
	}
	conditions = Summarise(conditions, limit)
	slices.SortFunc(exact, byTexts)
	exact = slices.DeleteFunc(slices.CompactFunc(exact, predicate.Filter.Equal), func(f predicate.Filter) bool { return Covered(conditions, f.Attributes) })
	bytes := 0
	for _, f := range exact {
		bytes += len(f.Where.String())
	}
	if len(exact) > 0 && (len(conditions)+len(exact) > limit || bytes > maxExactBytes) {
		for _, f := range exact {
			conditions = append(conditions, f.Conditions()...)
		}
		conditions, exact = Summarise(conditions, limit), nil
	}
	summary := append(make([]predicate.Filter, 0, len(conditions)+len(exact)), exact...)
	for _, c := range conditions {
		summary = append(summary, predicate.FilterOf(c))
	}
	slices.SortFunc(summary, byTexts)
	return summary
}

const (
	// joinRounds bounds the passes of simplify. A join can allow another, and
	// crafted filters could keep that up for as many passes as there are filters.
	joinRounds = 8
	// coverTries bounds the search for a filter's cover, for the same reason. Only
	// hundreds of near misses use it up, and then the filter is merely kept.
	coverTries = 512
)

// simplify shortens filters in place with no widening, and sorts them.
func simplify(filters []predicate.Predicate) []predicate.Predicate {
	filters = dropCovered(filters)
	for range joinRounds {
		before := len(filters)
		if filters = joinTouching(filters); len(filters) == before {
			break
		}
		filters = dropCovered(filters)
	}
	return filters
}

func dropCovered(filters []predicate.Predicate) []predicate.Predicate {
	slices.SortFunc(filters, byText)
	filters = slices.CompactFunc(filters, predicate.Predicate.Equal)
	if len(filters) < 2 {
		return filters
	}
	var index node[struct{}]
	entries := make([]entry[struct{}], len(filters))
	for i, filter := range filters {
		entries[i] = entry[struct{}]{filter: filter, id: uint64(i)}
		index.insert(&entries[i], 0)
	}
	kept := filters[:0]
	for i := range entries {
		self, covered, tries := &entries[i], false, 0
		index.search(&probe{attributes: self.filter}, func(e *entry[struct{}]) bool {
			covered = e != self && e.filter.Covers(self.filter)
			tries++
			return !covered && tries < coverTries
		})
		if !covered {
			kept = append(kept, self.filter)
		}
	}
	return kept
}

// An attrRef points to one attribute of one filter in a slice.
type attrRef struct {
	filter, attr int
}

// attrsByName returns, for each name in turn, the attributes that have it.
func attrsByName(filters []predicate.Predicate) [][]attrRef {
	var groups [][]attrRef
	groupOf := map[string]int{}
	for i, filter := range filters {
		for j := range filter.Len() {
			name := filter.At(j).Name()
			g, ok := groupOf[name]
			if !ok {
				g, groupOf[name] = len(groups), len(groups)
				groups = append(groups, nil)
			}
			groups[g] = append(groups[g], attrRef{i, j})
		}
	}
	return groups
}

// joinTouching joins filters that differ in one range only, where the two ranges
// leave no gap. The joined filter matches no value that neither did.
func joinTouching(filters []predicate.Predicate) []predicate.Predicate {
	if len(filters) < 2 {
		return filters
	}
	for _, group := range attrsByName(filters) {
		group = slices.DeleteFunc(group, func(m attrRef) bool {
			return filters[m.filter].IsZero() || filters[m.filter].At(m.attr).IsTopic()
		})
		joinAlong(filters, group)
	}
	return slices.DeleteFunc(filters, predicate.Predicate.IsZero)
}

// joinAlong sweeps the ranges of one name, and zeroes each filter that it absorbs.
func joinAlong(filters []predicate.Predicate, group []attrRef) {
	attr := func(m attrRef) predicate.Attribute { return filters[m.filter].At(m.attr) }
	compareRest := func(a, b attrRef) int {
		if a.attr != b.attr {
			return cmp.Compare(a.attr, b.attr)
		}
		return compareExcept(filters[a.filter], filters[b.filter], a.attr)
	}
	slices.SortFunc(group, func(a, b attrRef) int {
		if c := compareRest(a, b); c != 0 {
			return c
		}
		return compareBounds(attr(a), attr(b))
	})
	for run, i := 0, 1; i < len(group); i++ {
		into, next := group[run], group[i]
		if compareRest(into, next) != 0 || attr(into).Upper().Compare(attr(next).Lower()) < 0 {
			run = i
			continue
		}
		filters[into.filter] = predicate.Merge(filters[into.filter], filters[next.filter])
		filters[next.filter] = predicate.Predicate{}
	}
}

// compareExcept orders filters by all their attributes but the one at skip.
func compareExcept(p, q predicate.Predicate, skip int) int {
	if p.Len() != q.Len() {
		return cmp.Compare(p.Len(), q.Len())
	}
	for i := range p.Len() {
		a, b := p.At(i), q.At(i)
		if i != skip && a != b {
			return cmp.Or(cmp.Compare(a.Name(), b.Name()), compareBounds(a, b))
		}
	}
	return 0
}

func compareBounds(a, b predicate.Attribute) int {
	if c := a.Lower().Compare(b.Lower()); c != 0 {
		return c
	}
	return a.Upper().Compare(b.Upper())
}
