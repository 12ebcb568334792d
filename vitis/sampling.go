package vitis

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// Peer sampling is Cyclon's: peers swap a few entries of a small random view,
// and the oldest entry is the next partner, so that the dead are dropped.
const (
	viewSize   = 48
	sampleSize = 5
)

type sampled struct {
	descriptor
	born time.Duration
}

// randomPeer takes the oldest peer out of the view. While that is nearly empty,
// it takes a peer from the DHT instead.
func (g *gossip) randomPeer() (descriptor, bool) {
	for len(g.view) > sampleSize {
		if d := g.remove(g.oldest()).descriptor; !g.peer.Links.IsDown(d.id) {
			return d, true
		}
	}
	key := binary.BigEndian.AppendUint64(nil, g.peer.Rand().Uint64())
	for _, id := range g.peer.Closest(overlay.Key(key), sampleSize) {
		if g.neighbours.byID[id] != nil || g.neighbours.available(id) {
			return descriptor{id: id, at: positionOf(id)}, true
		}
	}
	return descriptor{}, false
}

func (g *gossip) oldest() int {
	oldest := slices.MinFunc(g.view, func(a, b sampled) int { return cmp.Compare(a.born, b.born) })
	return g.find(oldest.at)
}

func (g *gossip) find(at position) int {
	return slices.IndexFunc(g.view, func(s sampled) bool { return s.at == at })
}

func (g *gossip) remove(i int) sampled {
	s, last := g.view[i], len(g.view)-1
	g.view[i], g.view[last] = g.view[last], sampled{}
	g.view = g.view[:last]
	return s
}

// addSample puts random entries in a message, and makes room for those that
// come in return.
func (g *gossip) addSample(m *wire.VitisExchange, to overlay.ID) {
	now := g.now()
	for i := range min(sampleSize, len(g.view)) {
		last := len(g.view) - 1 - i
		j := g.peer.Rand().IntN(last + 1)
		g.view[j], g.view[last] = g.view[last], g.view[j]
		if s := &g.view[last]; s.id != to {
			m.Sample, m.Ages = append(m.Sample, s.wire), append(m.Ages, uint32((now-s.born)/time.Second))
		}
	}
	for len(g.view) > viewSize-sampleSize {
		g.remove(len(g.view) - 1)
	}
}

// takeSample merges an exchange's sender and sample into the view.
func (g *gossip) takeSample(peers []descriptor, ages []uint32) {
	now := g.now()
	for i, d := range peers {
		s := sampled{d, now}
		if i > 0 {
			s.born -= time.Duration(ages[i-1]) * time.Second
		}
		if known := g.find(d.at); known >= 0 {
			if s.born >= g.view[known].born {
				g.view[known] = s
			}
		} else if d.id != g.self.id {
			g.view = append(g.view, s)
		}
	}
	for len(g.view) > viewSize {
		g.remove(g.oldest())
	}
}
