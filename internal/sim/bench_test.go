package sim

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// BenchmarkConverge builds 10,000 nodes and all their routing tables.
func BenchmarkConverge(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		_, nodes := cluster(Config{}, 10_000)
		for _, node := range nodes {
			node.env.Closest(key(0), 1)
		}
	}
}

// BenchmarkMessage keeps 10,000 messages of 400 bytes moving among 1,000 nodes.
func BenchmarkMessage(b *testing.B) {
	net, nodes := cluster(Config{}, 1000)
	delivered := 0
	for i, node := range nodes {
		node.react = func(from contract.ID, m *wire.Message) {
			delivered++
			node.got = node.got[:0]
			node.env.Send(from, m)
		}
		for j := range 10 {
			node.env.Send(nodes[(i+j+1)%len(nodes)].ID(), message(0, 400))
		}
	}
	b.ReportAllocs()
	b.ResetTimer()
	net.RunUntil(func() bool { return delivered >= b.N }, time.Hour)
}

// BenchmarkIdleSecond is what the refreshes of 10,000 tables cost a virtual second.
func BenchmarkIdleSecond(b *testing.B) {
	net, nodes := cluster(Config{}, 10_000)
	for _, node := range nodes {
		node.env.Closest(key(0), 1)
	}
	b.ReportAllocs()
	for b.Loop() {
		net.RunFor(time.Second)
	}
}
