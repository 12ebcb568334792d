package filtertable

import (
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// An entry is one filter in the index, or one of the conditions of a filter with an
// expression.
type entry[O any] struct {
	filter predicate.Predicate
	owner  O
	id     uint64 // unique in its index
	slot   int32  // the index in its node's list
	keep   bool   // marks the filters that stay, during Table.Set alone

	narrowed *narrowed[O] // nil unless there is an expression
}

// narrowed is a filter with an expression. Its entries only find the events that
// are worth evaluating it for.
type narrowed[O any] struct {
	predicate.Filter
	key       string
	entries   []*entry[O] // the first stands for them all in its route
	lastMatch uint64      // the serial of the last Match that evaluated it
}

func (e *entry[O]) key() string {
	if e.narrowed != nil {
		return e.narrowed.key
	}
	return e.filter.String()
}

// A probe is what the index is searched for: an event, or a filter to be covered.
type probe struct {
	attributes predicate.Predicate
	payload    *predicate.Payload // nil if there is none
}

// lookup returns the attribute or the field of that name.
func (p *probe) lookup(name string) (predicate.Attribute, bool) {
	if a, ok := p.attributes.Lookup(name); ok || p.payload == nil {
		return a, ok
	}
	return lookupField(p.payload.Fields(), name)
}

func lookupField(fields []predicate.Attribute, name string) (predicate.Attribute, bool) {
	i, ok := slices.BinarySearchFunc(fields, name, func(a predicate.Attribute, name string) int { return strings.Compare(a.Name(), name) })
	if !ok {
		return predicate.Attribute{}, false
	}
	return fields[i], true
}

// A node holds the filters that agree on their first few steps; see stepAt. It
// keeps them in one list until that overflows. From then on, those with a step
// left go down a branch, and only those with none stay.
type node[O any] struct {
	list  []*entry[O]
	split *split[O]
}

// A split is the part that a node has only after its list has overflowed.
type split[O any] struct {
	branches keyedSet[string, *branch[O]]
	// fields are the branches on the payload, which is not read while there are none.
	fields keyedSet[string, *branch[O]]
	// intervals replaces the node's list once that has minIntervalSet filters.
	intervals *intervalSet[O]
}

// A branch leads to the filters whose next step is on one name.
type branch[O any] struct {
	name   string
	topic  node[O]
	ranges *ranges[O] // nil if there are none
}

func (b *branch[O]) key() string { return b.name }

func (n *node[O]) isEmpty() bool { return len(n.list) == 0 && n.split == nil }

// stepFor returns the step that leads e on from n, or false if e belongs in n.
func (n *node[O]) stepFor(e *entry[O], depth int) (step, bool) {
	if n.split == nil {
		return step{}, false
	}
	return stepAt(e.filter, depth)
}

func (n *node[O]) insert(e *entry[O], depth int) {
	if n.split == nil && len(n.list) == maxScan {
		list := n.list
		n.list, n.split = nil, &split[O]{}
		for _, old := range list {
			n.insert(old, depth)
		}
	}
	switch next, ok := n.stepFor(e, depth); {
	case ok:
		n.split.child(next).insert(e, depth+1)
	case n.split != nil && n.split.intervals != nil:
		n.split.intervals.insert(e)
	default:
		e.slot = int32(len(n.list))
		n.list = append(n.list, e)
		if len(n.list) == minIntervalSet {
			if n.split.intervals = newIntervalSet(n.list); n.split.intervals != nil {
				n.list = nil
			}
		}
	}
}

func (s *split[O]) branchesFor(a predicate.Attribute) *keyedSet[string, *branch[O]] {
	if a.IsField() {
		return &s.fields
	}
	return &s.branches
}

// child returns the node one step down, making it if need be.
func (s *split[O]) child(next step) *node[O] {
	branches := s.branchesFor(next.Attribute)
	b := branches.get(next.Name())
	if b == nil {
		b = &branch[O]{name: next.Name()}
		branches.add(b)
	}
	if next.IsTopic() {
		return &b.topic
	}
	if b.ranges == nil {
		b.ranges = &ranges[O]{}
	}
	return b.ranges.child(next)
}

// remove takes out an entry that is there, and every node that it leaves empty.
func (n *node[O]) remove(e *entry[O], depth int) {
	s := n.split
	switch next, ok := n.stepFor(e, depth); {
	case ok:
		child := s.child(next)
		if child.remove(e, depth+1); child.isEmpty() {
			s.prune(next)
		}
	case s != nil && s.intervals != nil:
		if s.intervals.remove(e); s.intervals.isEmpty() {
			s.intervals = nil
		}
	default:
		n.list[len(n.list)-1].slot = e.slot
		n.list = swapRemove(n.list, int(e.slot))
	}
	if s != nil && s.intervals == nil && len(s.branches.items)+len(s.fields.items) == 0 && len(n.list) <= maxScan/2 {
		n.split = nil
	}
}

// prune deletes the empty node one step down, and its branch if that is then empty.
func (s *split[O]) prune(next step) {
	branches := s.branchesFor(next.Attribute)
	b := branches.get(next.Name())
	if !next.IsTopic() {
		if b.ranges.prune(next); b.ranges.isEmpty() {
			b.ranges = nil
		}
	}
	if b.ranges == nil && b.topic.isEmpty() {
		branches.remove(b.name)
	}
}

// search visits every entry that the event matches, and some near misses. It
// stops, and returns false, when visit does.
func (n *node[O]) search(event *probe, visit func(*entry[O]) bool) bool {
	for _, e := range n.list {
		if !visit(e) {
			return false
		}
	}
	if n.split == nil {
		return true
	}
	if c := n.split.intervals; c != nil && !c.search(event, visit) {
		return false
	}
	for i := range event.attributes.Len() {
		a := event.attributes.At(i)
		if b := n.split.branchesFor(a).get(a.Name()); b != nil && !b.search(a, event, visit) {
			return false
		}
	}
	return event.payload == nil || len(n.split.fields.items) == 0 || n.split.searchFields(event, visit)
}

// searchFields goes through the payload's fields or through the branches on fields,
// whichever are fewer.
func (s *split[O]) searchFields(event *probe, visit func(*entry[O]) bool) bool {
	fields := event.payload.Fields()
	if len(fields) < len(s.fields.items) {
		for _, a := range fields {
			if b := s.fields.get(a.Name()); b != nil && !b.search(a, event, visit) {
				return false
			}
		}
		return true
	}
	for _, b := range s.fields.items {
		if a, ok := lookupField(fields, b.name); ok && !b.search(a, event, visit) {
			return false
		}
	}
	return true
}

// search goes down the branch with a, the event's attribute of its name.
func (b *branch[O]) search(a predicate.Attribute, event *probe, visit func(*entry[O]) bool) bool {
	return b.topic.search(event, visit) && (b.ranges == nil || a.IsTopic() || b.ranges.search(a, event, visit))
}
