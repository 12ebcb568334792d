package plan

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
)

// MinPayload is the bytes at the start of a payload that hold the event's index
// in the plan, which is how the lab knows an event whatever carried it.
const MinPayload = 4

// Payloads makes and recognises the payloads of an experiment.
type Payloads struct {
	filler []byte // random, so that it would not compress
	events int
}

// NewPayloads prepares the payloads, of size bytes each, for a number of events.
func NewPayloads(size, events int, seed uint64) Payloads {
	p := Payloads{make([]byte, size), events}
	random := rand.New(rand.NewPCG(seed, 1))
	for i := range p.filler {
		p.filler[i] = byte(random.Uint32())
	}
	return p
}

// Make returns the payload of an event.
func (p Payloads) Make(event int) []byte {
	payload := bytes.Clone(p.filler)
	binary.BigEndian.PutUint32(payload, uint32(event))
	return payload
}

// Number reads the index of an event, if the payload looks like one of ours.
func (p Payloads) Number(payload []byte) (event int, ok bool) {
	if len(payload) != len(p.filler) {
		return 0, false
	}
	n := binary.BigEndian.Uint32(payload)
	return int(n), n < uint32(p.events)
}

// Verify is number that also checks every byte.
func (p Payloads) Verify(payload []byte) (event int, ok bool) {
	event, ok = p.Number(payload)
	return event, ok && bytes.Equal(payload[MinPayload:], p.filler[MinPayload:])
}
