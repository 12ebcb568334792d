package pulsarcast

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// maxCustomParents is the most parents that an application can give an event.
// One more link is kept for the publisher's previous event.
const maxCustomParents = maxParents - 1

// Linking says who chooses the parents of a topic's events.
type Linking int

const (
	// LastSeen links an event to the last one that its publisher saw.
	LastSeen Linking = iota
	// Custom leaves the choice to the application.
	Custom
)

// String returns the word that descriptors use.
func (l Linking) String() string {
	if l == Custom {
		return "CUSTOM"
	}
	return "LAST_SEEN"
}

// PeerList is a rule that can be switched on, and the peers that it names.
type PeerList struct {
	Enabled bool
	Peers   []overlay.ID
}

// MayPublish reports whether the peer may publish on the topic.
func (s *TopicSpec) MayPublish(id overlay.ID) bool {
	return !s.AllowedPublishers.Enabled || slices.Contains(s.AllowedPublishers.Peers, id)
}

// MayRequest reports whether the peer may have another publish for it.
func (s *TopicSpec) MayRequest(id overlay.ID) bool {
	r := s.RequestToPublish
	return r.Enabled && (len(r.Peers) == 0 || slices.Contains(r.Peers, id))
}

func (s *TopicSpec) checkRules() error {
	if s.Linking != LastSeen && s.Linking != Custom {
		return fmt.Errorf("event linking %d is neither LastSeen nor Custom", s.Linking)
	}
	for _, l := range []PeerList{s.AllowedPublishers, s.RequestToPublish} {
		if !l.Enabled && len(l.Peers) > 0 {
			return errors.New("a list of peers is not enabled, and would have no effect: enable it or empty it")
		}
		for _, id := range l.Peers {
			if err := checkPeer(id); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkPeer(id overlay.ID) error {
	const maxID = 64 // libp2p hashes any key over 42 bytes
	if _, err := peer.IDFromBytes([]byte(id)); err != nil || len(id) > maxID {
		return fmt.Errorf("%.20q is not a peer's ID", string(id))
	}
	return nil
}

// permits checks who signed a published event.
func (d *Descriptor) permits(e *Event) error {
	if by := e.Publisher(); !d.MayPublish(by) {
		return fmt.Errorf("peer %s is not an allowed publisher of topic %q", by, d.Name)
	}
	if e.Seal != nil {
		return d.permitsRequest(e.Author)
	}
	return nil
}

func (d *Descriptor) permitsRequest(author overlay.ID) error {
	if !d.MayRequest(author) {
		return fmt.Errorf("peer %s may neither publish on topic %q nor request to; its author can allow that", author, d.Name)
	}
	return nil
}

// admits checks a published event against the version that it names.
func (d *Descriptor) admits(e *Event) error {
	if err := d.checkLinks(e); err != nil {
		return err
	}
	return d.permits(e)
}

func (d *Descriptor) checkLinks(e *Event) error {
	if len(e.Parents) == 0 || len(e.links()) == 0 || e.Seq == 0 || e.position() == 0 {
		return errors.New("the event is not linked to its publisher's previous one")
	}
	if max(e.Session, e.Seq, e.strand().Session, e.position()) > maxNumber {
		return errors.New("a number of the event is out of range")
	}
	if slices.ContainsFunc(e.allLinks(), func(id cid.Cid) bool { return !isBlockID(id) }) {
		return errors.New("a parent of the event is not an event's ID")
	}
	// A publisher links a request, unless linking is the application's.
	if d.Linking == LastSeen && e.Seal != nil && len(e.Parents) > 1 {
		return fmt.Errorf("topic %q links events to the last one seen, and takes no parents", d.Name)
	}
	return nil
}

// Publisher returns the peer that published the event: its author, or the one
// that sealed it on request.
func (e *Event) Publisher() overlay.ID { return e.strand().Author }

// A strand is the events that one publisher published on a topic in one session.
// They are numbered from 1, and each one's first link is to the publisher's
// previous event, or to the topic if there is none.
func (e *Event) strand() Source {
	if e.Seal != nil {
		return Source{e.Seal.Publisher, e.Seal.Session}
	}
	return e.Source()
}

// position is the event's number in its strand.
func (e *Event) position() uint64 {
	if e.Seal != nil {
		return e.Seal.Seq
	}
	return e.Seq
}

// links are those that the publisher signed.
func (e *Event) links() []cid.Cid {
	if e.Seal != nil {
		return e.Seal.Parents
	}
	return e.Parents
}

// allLinks adds the parents that the author of a request chose.
func (e *Event) allLinks() []cid.Cid {
	if e.Seal != nil && len(e.Parents) > 1 {
		return slices.Concat(e.Seal.Parents, e.Parents[1:])
	}
	return e.links()
}

// ParentsOf returns the parents of one of the topic's events as its linking
// defines them: the application's choice, or what the publisher had last seen.
func (d *Descriptor) ParentsOf(e *Event) []cid.Cid {
	parents := e.links()
	if d.Linking == Custom {
		parents = e.Parents[min(1, len(e.Parents)):]
	}
	return slices.DeleteFunc(slices.Clone(parents), d.Topic.Equals)
}
