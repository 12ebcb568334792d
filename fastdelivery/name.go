package fastdelivery

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// Errors that reach the application.
var (
	// ErrOutside means that an event or a filter lies outside a group's predicate.
	ErrOutside = errors.New("outside the group's predicate")
	// ErrNoGroup means that there is no such group to join.
	ErrNoGroup = errors.New("no such group")
	// ErrGroupClosed ends the subscriptions of a group that its publisher closed.
	ErrGroupClosed = fmt.Errorf("the group is %w", protocol.ErrClosed)
	// ErrPublisherLost means that the publisher has died or can't be reached.
	ErrPublisherLost = errors.New("the group's publisher is lost")
)

// Name names a group.
type Name struct {
	Publisher overlay.ID
	Predicate predicate.Predicate
}

// ID returns the group's CID, which is the Scope of its events.
func (n Name) ID() (cid.Cid, error) {
	if err := checkPredicate(n.Predicate); err != nil {
		return cid.Undef, err
	}
	const kind, version = "group", 1
	block, err := cbor.Marshal(struct {
		_         struct{} `cbor:",toarray"`
		Kind      string
		Version   uint64
		Publisher []byte
		Predicate string
	}{Kind: kind, Version: version, Publisher: []byte(n.Publisher), Predicate: n.Predicate.String()})
	return event.BlockID(block), err
}

func (n Name) String() string { return fmt.Sprintf("%s of %s", n.Predicate, n.Publisher) }

func checkPredicate(p predicate.Predicate) error {
	if p.IsZero() {
		return errors.New("the predicate is empty: give at least one attribute")
	}
	if n := len(p.Portable()); n > maxPredicate {
		return fmt.Errorf("%w: a predicate of %d bytes, where a group's limit is %d", overlay.ErrRefused, n, maxPredicate)
	}
	return nil
}

// parsePredicate reads a predicate that a peer sent.
func parsePredicate(text string) (predicate.Predicate, error) {
	p, err := predicate.ParsePortable(text)
	if err != nil {
		return p, err
	}
	return p, checkPredicate(p)
}

// parseFilter reads a member's filter, whose expression may be empty.
func parseFilter(attributes, where string) (f predicate.Filter, err error) {
	if f.Attributes, err = parsePredicate(attributes); err == nil {
		err = f.Where.UnmarshalText([]byte(where))
	}
	return f, err
}

// Admits returns nil if a group with that predicate is one for the filter, both
// to find and to join. The filter may be wider or narrower than the group. But
// each range that the two share must overlap, and they must share a topic, or
// some other attribute if either has no topic. The error wraps ErrOutside.
func Admits(group, filter predicate.Predicate) error {
	if err := errors.Join(checkPredicate(group), checkPredicate(filter)); err != nil {
		return err
	}
	needed := func(predicate.Attribute) bool { return true }
	_, groupHasTopic := group.FirstTopic()
	if _, filterHasTopic := filter.FirstTopic(); groupHasTopic && filterHasTopic {
		needed = predicate.Attribute.IsTopic
	}
	var (
		shared  bool
		missing string
	)
	for i := range group.Len() {
		offered := group.At(i)
		wanted, ok := filter.Lookup(offered.Name())
		switch {
		case ok && (wanted.Lower().Compare(offered.Upper()) >= 0 || offered.Lower().Compare(wanted.Upper()) >= 0):
			return fmt.Errorf("%w: %q: the subscription's %s has nothing in common with %s", ErrOutside, offered.Name(), wanted, offered)
		case ok:
			shared = shared || needed(offered) || needed(wanted)
		case missing == "" && needed(offered):
			missing = offered.Name()
		}
	}
	if !shared {
		return fmt.Errorf("%w: %q: the subscription %s lacks this attribute of %s", ErrOutside, missing, filter, group)
	}
	return nil
}
