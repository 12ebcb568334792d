package viewer

import (
	"iter"
	"maps"
	"slices"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// subscriptionsOf lists a node's subscriptions, each as its filter's text.
func subscriptionsOf(s vizpub.State) []string {
	if len(s.Filters) > 0 {
		return s.Filters
	}
	return s.Topics
}

// parseLoosely parses a filter or an event's attributes. A text that is no predicate is
// taken as the name of a topic. If it can't be that either, the result is zero, and
// the text matches only itself.
func parseLoosely(text string) predicate.Predicate {
	p, err := predicate.Parse(text)
	if err != nil {
		p, _ = predicate.Topic(text)
	}
	return p
}

// topicsOf lists the names under which a filter or an event is indexed.
func topicsOf(p predicate.Predicate, text string) []string {
	if p.IsZero() {
		return []string{text}
	}
	topics := make([]string, p.Len())
	for i := range topics {
		topics[i] = p.At(i).Name()
	}
	return topics
}

// subscriptions finds the live subscriptions that an event matches.
type subscriptions struct {
	texts   *names
	filters map[string]*filter
	// byTopic has each filter under its first topic.
	byTopic map[string][]*filter
	byNode  map[int32][]string
}

type filter struct {
	// number is that of the canonical text, so that spellings don't matter.
	number    int32
	predicate predicate.Predicate
	// holders counts the subscriptions of each node.
	holders map[int32]int
}

func newSubscriptions(texts *names) *subscriptions {
	return &subscriptions{texts, map[string]*filter{}, map[string][]*filter{}, map[int32][]string{}}
}

func (s *subscriptions) filter(text string) *filter {
	if f := s.filters[text]; f != nil {
		return f
	}
	f := &filter{predicate: parseLoosely(text)}
	canonical := text
	if !f.predicate.IsZero() {
		canonical = f.predicate.String()
	}
	f.number = s.texts.number(canonical)
	s.filters[text] = f
	return f
}

func (s *subscriptions) set(node int32, texts []string) {
	for _, text := range s.byNode[node] {
		delete(s.filter(text).holders, node)
	}
	for _, text := range texts {
		f := s.filter(text)
		if f.holders == nil {
			f.holders = map[int32]int{}
			topic := topicsOf(f.predicate, text)[0]
			s.byTopic[topic] = append(s.byTopic[topic], f)
		}
		f.holders[node]++
	}
	s.byNode[node] = texts
}

// matching yields the node and the filter of each subscription that matches.
func (s *subscriptions) matching(attributes string) iter.Seq2[int32, int32] {
	return func(yield func(int32, int32) bool) {
		event := parseLoosely(attributes)
		for _, topic := range topicsOf(event, attributes) {
			for _, f := range s.byTopic[topic] {
				if !f.predicate.Matches(event) && (!f.predicate.IsZero() || !event.IsZero()) {
					continue
				}
				for _, node := range slices.Sorted(maps.Keys(f.holders)) {
					for range f.holders[node] {
						if !yield(node, f.number) {
							return
						}
					}
				}
			}
		}
	}
}
