package lab

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
)

// numberSize is the bytes at the start of a payload that hold the event's index
// in the plan, which is how the lab knows an event whatever carried it.
const numberSize = 4

// payloads makes and recognises the payloads of an experiment.
type payloads struct {
	filler []byte // random, so that it would not compress
	events int
}

func newPayloads(size, events int, seed uint64) payloads {
	p := payloads{make([]byte, size), events}
	random := rand.New(rand.NewPCG(seed, 1))
	for i := range p.filler {
		p.filler[i] = byte(random.Uint32())
	}
	return p
}

func (p payloads) make(event int) []byte {
	payload := bytes.Clone(p.filler)
	binary.BigEndian.PutUint32(payload, uint32(event))
	return payload
}

// number reads the index of an event, if the payload looks like one of ours.
func (p payloads) number(payload []byte) (event int, ok bool) {
	if len(payload) != len(p.filler) {
		return 0, false
	}
	n := binary.BigEndian.Uint32(payload)
	return int(n), n < uint32(p.events)
}

// verify is number that also checks every byte.
func (p payloads) verify(payload []byte) (event int, ok bool) {
	event, ok = p.number(payload)
	return event, ok && bytes.Equal(payload[numberSize:], p.filler[numberSize:])
}
