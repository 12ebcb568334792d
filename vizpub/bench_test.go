package vizpub

import (
	"crypto/sha256"
	"fmt"
	"testing"
)

type countingWriter int

func (w *countingWriter) Write(p []byte) (int, error) {
	*w += countingWriter(len(p))
	return len(p), nil
}

// BenchmarkDelivery is all that recording adds to one delivery: a copy sent,
// received and delivered, then polled, encoded and compressed. It has 100
// nodes, 20 deliveries an event and 30,000 an interval.
func BenchmarkDelivery(b *testing.B) {
	hash := func(i int) string { return fmt.Sprintf("\x01\x71\x12\x20%s", sha256.Sum256(fmt.Append(nil, i))) }
	var (
		size    countingWriter
		tallies [100]Tally
		ids     [100]string
		event   string
	)
	c := collector(b, &size)
	for i := range tallies {
		ids[i] = hash(-i)
		c.Add(tallies[i].Reporter(ids[i], fixed(stateB)))
	}
	n := 0
	for ; b.Loop(); n++ {
		to, from := (n*7+n/20)%100, (n*13)%100
		if n%20 == 0 {
			event = hash(n)
			tallies[from].Published(event, "surf/price=1050")
		}
		tallies[from].Sent(event, ids[to])
		tallies[to].Received(event, ids[from], 1+n%4)
		tallies[to].Delivered(event, "surf/price<=1500")
		if n%30_000 == 0 {
			must(b, c.Collect(epoch))
		}
	}
	b.ReportMetric(float64(size)/float64(n), "file-B/op")
}
