package vizpub

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
)

// decoder takes fields off a block. Its first error sticks, and from then on
// every field reads as zero.
type decoder struct {
	block         []byte
	names, events readTable
	// text counts the bytes of new strings in the open interval.
	text int
	err  error
}

type readTable struct {
	strings []string
	bytes   int
}

func (d *decoder) fail(format string, args ...any) {
	if d.err == nil {
		d.err = fmt.Errorf(format, args...)
	}
	d.block = nil
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.block)
	if size <= 0 {
		d.fail("an entry is incomplete")
		return 0
	}
	d.block = d.block[size:]
	return n
}

func (d *decoder) upTo(limit int) int {
	n := d.number()
	if n > uint64(limit) {
		d.fail("%d is over the limit of %d", n, limit)
		return 0
	}
	return int(n)
}

// count reads the length of a list, each item of which takes a byte at least.
func (d *decoder) count(limit int) int {
	n := d.upTo(limit)
	if n > len(d.block) {
		d.fail("an entry is incomplete")
		return 0
	}
	return n
}

func (d *decoder) name() string { return d.string(&d.names) }

func (d *decoder) string(t *readTable) string {
	if place := d.upTo(len(t.strings)); place > 0 {
		return t.strings[place-1]
	}
	n := d.count(min(maxString, maxIntervalText-d.text))
	if d.err != nil {
		return ""
	}
	s := string(d.block[:n])
	d.block = d.block[n:]
	if tableFull(len(t.strings), t.bytes) {
		*t = readTable{}
	}
	t.strings = append(t.strings, s)
	t.bytes += n
	d.text += n
	return s
}

// list appends to items a counted list of at most limit more.
func list[T any](d *decoder, items []T, limit int, item func() T) []T {
	n := d.count(limit)
	for items = slices.Grow(items, n); n > 0 && d.err == nil; n-- {
		items = append(items, item())
	}
	return items
}

func (d *decoder) state(limit int) State {
	s := State{Name: d.name()}
	s.Neighbours = list(d, nil, limit, func() Neighbour {
		return Neighbour{ID: d.name(), Topic: d.name(), Kind: LinkKind(d.name())}
	})
	s.Topics = list(d, nil, limit-s.items(), d.name)
	s.Filters = list(d, nil, limit-s.items(), d.name)
	s.Roles = list(d, nil, limit-s.items(), func() Role {
		return Role{Topic: d.name(), Kind: RoleKind(d.name())}
	})
	return s
}

func (d *decoder) control() Control {
	return Control{MessagesSent: d.number(), MessagesReceived: d.number(), BytesSent: d.number(), BytesReceived: d.number()}
}

func (d *decoder) publication() Publication {
	p := Publication{Step: Step(d.upTo(int(Delivered))), Event: d.string(&d.events)}
	switch p.Step {
	case Published:
		p.Predicate = d.string(&d.events)
	case Sent:
		p.Peer = d.name()
	case Received:
		p.Peer, p.Hops = d.name(), uint16(d.upTo(math.MaxUint16))
	case Delivered:
		p.Predicate = d.name()
	}
	return p
}

func (d *decoder) owed() *Owed {
	defer func(text int) { d.text = text }(d.text)
	return &Owed{
		Event:     d.string(&d.events),
		Receivers: list(d, nil, maxItems, func() Receiver { return Receiver{Node: d.name(), Filter: d.name()} }),
	}
}
