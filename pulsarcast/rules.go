package pulsarcast

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// maxCustomParents is the most parents that an application can give an event.
// One more link is kept for the publisher's previous event.
const maxCustomParents = event.MaxParents - 1

// permits checks who signed a published event.
func permits(d *event.Descriptor, e *event.Event) error {
	if by := e.Publisher(); !d.MayPublish(by) {
		return fmt.Errorf("peer %s is not an allowed publisher of topic %q", by, d.Name)
	}
	if e.Seal != nil {
		return permitsRequest(d, e.Author)
	}
	return nil
}

func permitsRequest(d *event.Descriptor, author overlay.ID) error {
	if !d.MayRequest(author) {
		return fmt.Errorf("peer %s may neither publish on topic %q nor request to; its author can allow that", author, d.Name)
	}
	return nil
}

// admits checks a published event against the version that it names.
func admits(d *event.Descriptor, e *event.Event) error {
	if err := checkLinks(d, e); err != nil {
		return err
	}
	return permits(d, e)
}

func checkLinks(d *event.Descriptor, e *event.Event) error {
	if len(e.Parents) == 0 || len(linksOf(e)) == 0 || e.Seq == 0 || positionOf(e) == 0 {
		return errors.New("the event is not linked to its publisher's previous one")
	}
	if max(e.Session, e.Seq, chainOf(e).Session, positionOf(e)) > math.MaxInt64 {
		return errors.New("a number of the event is out of range")
	}
	if slices.ContainsFunc(allLinksOf(e), func(id cid.Cid) bool { return !event.IsBlockID(id) }) {
		return errors.New("a parent of the event is not an event's ID")
	}
	// A publisher links a request, unless linking is the application's.
	if d.Linking == event.LastSeen && e.Seal != nil && len(e.Parents) > 1 {
		return fmt.Errorf("topic %q links events to the last one seen, and takes no parents", d.Name)
	}
	return nil
}

// chainOf names the event's chain: the events that one publisher published on a
// topic in one session. They are numbered from 1, and each one's first link is to
// the publisher's previous event, or to the topic if there is none.
func chainOf(e *event.Event) event.Source {
	if e.Seal != nil {
		return event.Source{Author: e.Seal.Publisher, Session: e.Seal.Session}
	}
	return e.Source()
}

// positionOf is the event's number in its chain.
func positionOf(e *event.Event) uint64 {
	if e.Seal != nil {
		return e.Seal.Seq
	}
	return e.Seq
}

// linksOf returns the links that the publisher signed.
func linksOf(e *event.Event) []cid.Cid {
	if e.Seal != nil {
		return e.Seal.Parents
	}
	return e.Parents
}

// allLinksOf adds the parents that the author of a request chose.
func allLinksOf(e *event.Event) []cid.Cid {
	if e.Seal != nil && len(e.Parents) > 1 {
		return slices.Concat(e.Seal.Parents, e.Parents[1:])
	}
	return linksOf(e)
}

// supersedes reports whether d is a later version than other. Should an author
// sign two with one number, all peers still pick the same.
func supersedes(d, other *event.Descriptor) bool {
	return cmp.Or(cmp.Compare(d.Revision, other.Revision), cmp.Compare(d.ID.KeyString(), other.ID.KeyString())) > 0
}

// topicKey returns the key of the tree with this name: its author's ID.
func topicKey(name string) (overlay.Key, error) {
	n, _, err := cid.CidFromBytes([]byte(name))
	if err == nil {
		err = event.CheckPeer(overlay.ID(name[n:]))
	}
	if err != nil {
		return "", fmt.Errorf("the name of a topic's tree: %w", err)
	}
	return overlay.Key(name[n:]), nil
}
