package p2p

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// streamProgress is the byte with which a receiver says that it is still reading.
const streamProgress = 2

// progressReader reads an inbound stream, and tells both ends that data is
// arriving. On a slow link a large frame takes longer than either would wait for a
// message, and the heartbeats are queued behind it.
type progressReader struct {
	stream network.Stream
	// report tells this node. It does not block.
	report func()
	// confirms reports whether the sender expects streamProgress. A released one
	// would take it for an error.
	confirms func() bool
	workers  *workerPool

	bytes      int // since the last report
	reported   time.Time
	confirming atomic.Bool
}

func (p *progressReader) Read(b []byte) (int, error) {
	n, err := p.stream.Read(b)
	if p.bytes += n; p.bytes < progressBytes || time.Since(p.reported) < progressEvery {
		return n, err
	}
	p.bytes, p.reported = 0, time.Now()
	p.report()
	// The write may block, and reading must go on.
	if p.confirms() && !p.confirming.Swap(true) {
		p.workers.run(p.confirm)
	}
	return n, err
}

func (p *progressReader) confirm() {
	_, _ = p.stream.Write([]byte{streamProgress}) // The reader notices a failure.
	p.confirming.Store(false)
}
