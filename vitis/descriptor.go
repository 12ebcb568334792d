package vitis

import (
	"errors"
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// A descriptor is passed on as it came, so its size is checked first.
const (
	maxIDBytes   = 128
	maxAddrs     = 16
	maxAddrBytes = 512
)

// descriptor is what is known of a peer.
type descriptor struct {
	id     overlay.ID
	at     position
	topics topicSet
	wire   *wire.VitisDescriptor // nil for a peer known only from the DHT
}

func parseDescriptor(m *wire.VitisDescriptor) (descriptor, error) {
	id, addrs := m.GetContact().GetId(), m.GetContact().GetAddrs()
	switch {
	case len(id) == 0 || len(id) > maxIDBytes:
		return descriptor{}, fmt.Errorf("a peer's ID has %d bytes", len(id))
	case len(addrs) > maxAddrs || slices.ContainsFunc(addrs, func(a []byte) bool { return len(a) > maxAddrBytes }):
		return descriptor{}, errors.New("a peer's addresses are too many or too long")
	case !topicSet(m.Topics).valid():
		return descriptor{}, fmt.Errorf("a peer's topics are out of order, or more than %d", maxTopics)
	case len(m.ProtoReflect().GetUnknown())+len(m.Contact.ProtoReflect().GetUnknown()) > 0:
		m = &wire.VitisDescriptor{Contact: &wire.Contact{Id: id, Addrs: addrs}, Topics: m.Topics}
	}
	d := descriptor{id: overlay.ID(id), topics: m.Topics, wire: m}
	d.at = positionOf(d.id)
	return d, nil
}

// parseSender is parseDescriptor for what a peer says of itself.
func parseSender(from overlay.ID, m *wire.VitisDescriptor) (descriptor, error) {
	d, err := parseDescriptor(m)
	if err == nil && d.id != from {
		err = errors.New("the sender describes itself as another peer")
	}
	return d, err
}

// learn makes the peer dialable, and reports whether its contact is well-formed.
func (ns *neighbours) learn(d *descriptor) bool {
	if d.wire == nil {
		return true
	}
	_, ok := ns.peer.Learn(d.wire.Contact)
	return ok
}

// describeSelf replaces the node's own descriptor, and tells the neighbours.
func (pr *profiles) describeSelf(contact *wire.Contact, topics topicSet) {
	pr.self.topics, pr.self.wire = topics, &wire.VitisDescriptor{Contact: contact, Topics: topics}
	for _, n := range pr.neighbours.all {
		n.describe = true
		pr.schedule(n)
	}
}

func (pr *profiles) checkOwnAddresses() {
	contact := pr.peer.Contact(pr.self.id)
	if !slices.EqualFunc(contact.Addrs, pr.self.wire.Contact.Addrs, slices.Equal) {
		pr.describeSelf(contact, pr.self.topics)
	}
}
