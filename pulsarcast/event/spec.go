package event

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// TopicSpec is what the author of a topic chooses. With a name alone, anyone
// may publish.
type TopicSpec struct {
	Name string
	// AllowedPublishers, if enabled, lists the only peers that may publish. The
	// author is one of them only if it is listed.
	AllowedPublishers PeerList
	// RequestToPublish, if enabled, lets other peers have their events published
	// by an allowed one: those listed, or all if the list is empty.
	RequestToPublish PeerList
	Linking          Linking
	// SubTopics links to other topics, by any name but "meta".
	SubTopics map[string]cid.Cid
	// Metadata is for the application.
	Metadata map[string]string
}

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

func (s TopicSpec) clone() TopicSpec {
	s.AllowedPublishers.Peers = slices.Clone(s.AllowedPublishers.Peers)
	s.RequestToPublish.Peers = slices.Clone(s.RequestToPublish.Peers)
	s.SubTopics, s.Metadata = maps.Clone(s.SubTopics), maps.Clone(s.Metadata)
	return s
}

// Check says what is wrong with the spec, if anything.
func (s TopicSpec) Check() error {
	if err := checkName("topic", s.Name); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(s.SubTopics)) {
		if err := checkName("sub-topic", name); err != nil {
			return err
		}
		if name == metaLink {
			return fmt.Errorf("the sub-topic name %q is the meta topic's: choose another", name)
		}
		if !IsBlockID(s.SubTopics[name]) {
			return fmt.Errorf("the sub-topic %q does not link to a topic's ID", name)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(s.Metadata)) {
		if !utf8.ValidString(key) || !utf8.ValidString(s.Metadata[key]) {
			return fmt.Errorf("the metadata %.40q is not UTF-8", key)
		}
	}
	return s.checkRules()
}

func checkName(kind, name string) error {
	if name == "" || len(name) > maxTopicName || !utf8.ValidString(name) {
		return fmt.Errorf("the %s name %.40q must be 1 to %d bytes of UTF-8", kind, name, maxTopicName)
	}
	return nil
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
			if err := CheckPeer(id); err != nil {
				return err
			}
		}
	}
	return nil
}

// CheckPeer returns an error unless id has the form of a peer's ID.
func CheckPeer(id overlay.ID) error {
	const maxID = 64 // libp2p hashes any key over 42 bytes
	if _, err := peer.IDFromBytes([]byte(id)); err != nil || len(id) > maxID {
		return fmt.Errorf("%.20q is not a peer's ID", string(id))
	}
	return nil
}
