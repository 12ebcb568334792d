package vitis

import (
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// FuzzNotice has a neighbour give any notice of a topic that the node subscribes to.
func FuzzNotice(f *testing.F) {
	f.Add([]byte{}, uint8(0), uint32(0), uint32(0), true)
	f.Add(make([]byte, 2*idBytes), uint8(2), uint32(100), uint32(5), true)
	f.Fuzz(func(t *testing.T, ids []byte, count uint8, size, age uint32, cut bool) {
		w, victim, rogue := trio(t)
		m := &wire.VitisNotice{Topic: uint32(topicOf("t0")), Ids: ids, Cut: cut}
		for range count {
			m.Sizes, m.Ages = append(m.Sizes, size), append(m.Ages, age)
		}
		w.inject(rogue, victim, notice(m))
		w.publish(w.members[2], "t0", nil)
		w.check()
	})
}
