package vizpub

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/klauspost/compress/zstd"
)

// ErrFormat is returned for a file that is no recording, or one of a version
// that this package can't read.
var ErrFormat = errors.New("not a readable VizPub recording")

var errCut = errors.New("cut off")

// decompressor is shared because a merge may open thousands of recordings.
// It keeps nothing from one block to the next.
var decompressor, errDecompressor = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxBlock))

// A Reader streams one recording, holding one interval at a time. A recording
// that is cut off or damaged ends early, at its last whole interval, with a
// warning and no error.
type Reader struct {
	in            *bufio.Reader
	source        watchedReader
	dec           decoder
	packed        bytes.Buffer
	block         []byte
	header        Header
	nodes         []Node // the open interval
	places        map[string]int
	stateItems    int
	publications  int
	intervalsRead int
	warnings      []string
	err           error // what Next returns from now on
}

// watchedReader tells a failing disk from a recording that ends early.
type watchedReader struct {
	io.Reader
	err error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		w.err = fmt.Errorf("vizpub: read the recording: %w", err)
	}
	return n, err
}

// NewReader reads the header of a recording.
func NewReader(in io.Reader) (*Reader, error) {
	if errDecompressor != nil {
		return nil, fmt.Errorf("vizpub: start decompression: %w", errDecompressor)
	}
	r := &Reader{source: watchedReader{Reader: in}, places: map[string]int{}}
	r.in = bufio.NewReader(&r.source)
	err := r.readHeader()
	if r.source.err != nil {
		return nil, r.source.err
	}
	if err != nil {
		return nil, fmt.Errorf("vizpub: %w: %w", ErrFormat, err)
	}
	return r, nil
}

func (r *Reader) readHeader() error {
	var start [len(magic) + 1]byte
	if _, err := io.ReadFull(r.in, start[:]); err != nil || string(start[:len(magic)]) != magic {
		return fmt.Errorf("it does not begin with %q; give a file made with --record", magic)
	}
	if v := start[len(magic)]; v != version {
		return fmt.Errorf("it has version %d and this program reads version %d; use the release that wrote it", v, version)
	}
	tag := r.tag()
	r.header = Header{Title: r.dec.name(), Interval: time.Duration(min(r.dec.number(), math.MaxInt64))}
	if r.dec.err != nil || tag != tagHeader || r.header.Interval == 0 {
		return errors.New("its header is cut off or damaged")
	}
	return nil
}

// Header returns what was given to [NewCollector].
func (r *Reader) Header() Header { return r.header }

// Warnings implements [Source].
func (r *Reader) Warnings() []string { return r.warnings }

// Next implements [Source]. Its only other error is that of a failed read.
func (r *Reader) Next() (Record, error) {
	for r.err == nil {
		record := r.entry()
		if r.dec.err != nil {
			r.stop(r.dec.err)
		} else if record != (Record{}) {
			return record, nil
		}
	}
	return Record{}, r.err
}

func (r *Reader) stop(cause error) {
	if r.err = r.source.err; r.err != nil {
		return
	}
	r.err = io.EOF
	what := "cut off"
	if !errors.Is(cause, errCut) {
		what = fmt.Sprintf("damaged (%v)", cause)
	}
	r.warnings = append(r.warnings, fmt.Sprintf("the recording is %s; only its first %d intervals are read", what, r.intervalsRead))
}

func (r *Reader) tag() byte {
	if len(r.dec.block) == 0 {
		if err := r.readBlock(); err != nil {
			r.dec.fail("%w", err)
		}
	}
	return byte(r.dec.upTo(int(tagEnd)))
}

func (r *Reader) readBlock() error {
	size, err := binary.ReadUvarint(r.in)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCut
	}
	if err != nil || size == 0 || size > 2*maxBlock {
		return errors.New("a block has an impossible length")
	}
	// The buffer grows only as bytes arrive, so that a false length allocates nothing.
	r.packed.Reset()
	if _, err := io.CopyN(&r.packed, r.in, int64(size)); err != nil {
		return errCut
	}
	if r.block, err = decompressor.DecodeAll(r.packed.Bytes(), r.block[:0]); err != nil {
		return err
	}
	r.dec.block = r.block
	return nil
}

// entry reads one entry, and returns a record if that completes one.
func (r *Reader) entry() Record {
	d := &r.dec
	switch tag := r.tag(); tag {
	case tagState:
		n := r.node()
		r.setState(n, State{})
		r.setState(n, d.state(maxItems-r.stateItems))
		n.Gone = false
	case tagControl:
		t := &r.node().Traffic
		t.Control.add(d.control())
		t.Dropped += d.number()
	case tagPublications:
		t := &r.node().Traffic
		before := len(t.Publications)
		t.Publications = list(d, t.Publications, maxItems-r.publications, d.publication)
		r.publications += len(t.Publications) - before
	case tagLeave:
		n := r.node()
		r.setState(n, State{})
		n.Gone = true
	case tagInterval:
		return Record{Interval: r.endInterval(time.Unix(int64(d.number()), int64(d.upTo(1e9-1))))}
	case tagOwed:
		return Record{Owed: d.owed()}
	case tagEnd:
		r.err = io.EOF
		if _, err := r.in.Peek(1); err == nil {
			r.warnings = append(r.warnings, "more data follows the end of the recording and is ignored; keep each recording in a file of its own")
		}
	default:
		d.fail("unexpected entry %d", tag)
	}
	return Record{}
}

func (r *Reader) setState(n *Node, s State) {
	r.stateItems += s.items() - n.State.items()
	n.State, n.Changed = s, true
}

// node reads an ID and returns that node's part of the open interval.
func (r *Reader) node() *Node {
	id := r.dec.name()
	place, ok := r.places[id]
	if !ok {
		if place = len(r.nodes); place >= maxNodes {
			r.dec.fail("over %d nodes", maxNodes)
		}
		r.places[id] = place
		r.nodes = append(r.nodes, Node{ID: id, Changed: true})
	}
	return &r.nodes[place]
}

func (r *Reader) endInterval(end time.Time) *Interval {
	if r.dec.err != nil {
		return nil
	}
	done := &Interval{Time: end.UTC(), Nodes: r.nodes}
	r.nodes = make([]Node, 0, len(done.Nodes))
	for i, n := range done.Nodes {
		if n.Gone {
			delete(r.places, n.ID)
			continue
		}
		if i != len(r.nodes) {
			r.places[n.ID] = len(r.nodes)
		}
		r.nodes = append(r.nodes, Node{ID: n.ID, State: n.State})
	}
	r.publications, r.dec.text = 0, 0
	r.intervalsRead++
	return done
}
