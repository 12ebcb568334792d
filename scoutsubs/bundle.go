package scoutsubs

import (
	"errors"
	"slices"

	"github.com/ipfs/go-cid"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

const (
	// bundleBytes keeps a bundle within wire.MaxFrame. A message that is larger goes alone.
	bundleBytes = 1 << 20
	// maxBundled bounds the entries that one bundle can make its receiver handle.
	maxBundled = 1 << 16
)

// bundler collects a turn's messages about logs, so that each peer gets them
// together, with every event once however many of its attributes the peer holds.
// Peers of version 1 get each message by itself.
type bundler struct {
	peer    *protocol.Peer
	bundles overlay.Map[bundleKey, *bundle]
}

// Submitted events pass the receiver's validator, so they have a bundle of their own.
type bundleKey struct {
	to        overlay.ID
	submitted bool
}

type bundle struct {
	wire.Bundle
	copies  []event.Copy
	indexes map[cid.Cid]uint32 // in copies; filled once there is a second message
	bytes   int
}

// followsTree reports whether a message must keep its place among those that build the tree.
func followsTree(m *wire.Scout) bool {
	switch m.Body.(type) {
	case *wire.Scout_Submit, *wire.Scout_Receipt, *wire.Scout_Claim, *wire.Scout_Held, *wire.Scout_Pull, *wire.Scout_LogCopy, *wire.Scout_Release:
		return false
	}
	return true
}

func (bn *bundler) send(to overlay.ID, m *wire.Scout, copies []event.Copy) {
	if bn.unreadable(to, copies) {
		return
	}
	key := bundleKey{to, m.GetSubmit() != nil}
	if followsTree(m) || bn.peer.Version(to) < 2 {
		bn.peer.Send(to, &wire.Message{Body: &wire.Message_Scout{Scout: m}, Submitted: key.submitted}, copies...)
		return
	}
	size, b := proto.Size(m)+4*len(copies), bn.bundles.Get(key)
	if b != nil && (b.bytes+size+b.newBytes(copies) > bundleBytes || len(b.Events)+len(copies) > maxBundled) {
		bn.sendBundle(key, b)
		b = nil
	}
	if b == nil {
		b = &bundle{}
		bn.bundles.Set(key, b)
	}
	b.Scouts, b.Counts, b.bytes = append(b.Scouts, m), append(b.Counts, uint32(len(copies))), b.bytes+size
	b.copies, b.Events = slices.Grow(b.copies, len(copies)), slices.Grow(b.Events, len(copies))
	for _, c := range copies {
		i, ok := b.indexes[c.ID]
		if !ok {
			i, b.copies, b.bytes = uint32(len(b.copies)), append(b.copies, c), b.bytes+c.Size()
			if b.indexes != nil {
				b.indexes[c.ID] = i
			}
		}
		b.Events = append(b.Events, i)
	}
}

// newBytes is the size of those of the events that the bundle lacks.
func (b *bundle) newBytes(copies []event.Copy) (n int) {
	if b.indexes == nil && len(copies) > 0 {
		b.indexes = make(map[cid.Cid]uint32, len(b.copies))
		for i, c := range b.copies {
			b.indexes[c.ID] = uint32(i)
		}
	}
	for _, c := range copies {
		if _, ok := b.indexes[c.ID]; !ok {
			n += c.Size()
		}
	}
	return n
}

func (bn *bundler) flush() {
	for key, b := range bn.bundles.All() {
		bn.sendBundle(key, b)
	}
}

func (bn *bundler) sendBundle(key bundleKey, b *bundle) {
	bn.bundles.Delete(key)
	m := &wire.Message{Body: &wire.Message_Bundle{Bundle: &b.Bundle}, Submitted: key.submitted}
	if len(b.Scouts) == 1 {
		m.Body = &wire.Message_Scout{Scout: b.Scouts[0]}
	}
	bn.peer.Send(key.to, m, b.copies...)
}

// unbundle passes on each message of a bundle, as if it had come alone.
func unbundle(in protocol.Inbound, m *wire.Bundle, receive func(protocol.Inbound)) error {
	total := 0
	for _, count := range m.Counts {
		total += int(count)
	}
	if len(m.Counts) != len(m.Scouts) || total != len(m.Events) || total > maxBundled ||
		slices.ContainsFunc(m.Events, func(i uint32) bool { return uint64(i) >= uint64(len(in.Copies)) }) {
		return errors.New("a bundle whose messages don't fit its events")
	}
	rest := m.Events
	for i, scout := range m.Scouts {
		part := protocol.Inbound{From: in.From, Msg: &wire.Message{Body: &wire.Message_Scout{Scout: scout}, Submitted: in.Msg.Submitted}}
		if part.Copies = make([]event.Copy, m.Counts[i]); in.Msg.Submitted {
			part.Rejected = make([]error, m.Counts[i])
		}
		for j := range part.Copies {
			if part.Copies[j] = in.Copies[rest[j]]; in.Msg.Submitted {
				part.Rejected[j] = in.Rejected[rest[j]]
			}
		}
		rest = rest[len(part.Copies):]
		receive(part)
	}
	return nil
}
