package scoutsubs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// A log is read from memory and written through to the disk, as one record and
// one value for each entry. The record's key sorts before those of its entries.
const (
	storeFormat  = 1
	logPrefix    = "/log"
	recordSuffix = "/about"
)

func (h *holder) durable() bool { return h.tracked() && h.peer.Durable() }

func (h *holder) storeKey() string {
	sum := sha256.Sum256([]byte(h.Name))
	return fmt.Sprintf("%s/%x", logPrefix, sum[:16])
}

func (h *holder) entryKey(p tracker.Position) string {
	return fmt.Sprintf("%s/e%016x%016x", h.storeKey(), uint64(p.Segment), p.Index)
}

func (h *holder) put(key string, m proto.Message) {
	// Only a string that is not UTF-8 fails, and the attribute came in a message or a predicate.
	value, _ := proto.Marshal(m)
	h.peer.Put(key, value)
}

func (h *holder) open(s tracker.Segment) {
	if !h.log.Head().Has(s) {
		h.resize(func() { h.log.Open(s) })
		h.recorded = false
		h.record()
	}
}

func (h *holder) append(e entry) {
	if h.durable() {
		h.open(e.Segment)
	}
	added := false
	h.resize(func() { added = h.log.Append(e) })
	if added && h.durable() {
		h.put(h.entryKey(e.Position), &wire.StoredEntry{
			Segment: uint64(e.Segment), Index: e.Index, First: e.First, Time: e.Time, Event: e.Item.Block,
		})
	}
}

func (h *holder) evicted(p tracker.Position) {
	if h.durable() {
		h.deleted, h.recorded = append(h.deleted, p), false
	}
}

// record brings the log's record up to date, and only then deletes evicted
// entries: a crash between must not leave a log that forgets it had them.
func (h *holder) record() {
	if h.recorded || !h.durable() || !h.holds() {
		return
	}
	head := h.log.Head()
	m := &wire.StoredLog{Format: storeFormat, Attribute: h.Name, Head: head.Words(), Known: h.log.Lacks(h.known).Words()}
	for _, p := range head {
		m.Lost = append(m.Lost, h.log.Lost(p.Segment))
	}
	h.put(h.storeKey()+recordSuffix, m)
	for _, p := range h.deleted {
		h.peer.Delete(h.entryKey(p))
	}
	h.recorded, h.deleted = true, nil
}

// erase removes a log whose entries have all been evicted.
func (h *holder) erase() {
	if !h.durable() {
		return
	}
	// Newest first, and with the record shortened before: what a crash leaves is
	// then the start of the log, and no hole that a rendezvous could take for real.
	h.put(h.storeKey()+recordSuffix, &wire.StoredLog{Format: storeFormat, Attribute: h.Name})
	for _, p := range slices.Backward(h.deleted) {
		h.peer.Delete(h.entryKey(p))
	}
	h.peer.Delete(h.storeKey() + recordSuffix)
}

// whenSynced calls f once the log as it stands would survive a crash.
func (h *holder) whenSynced(f func()) {
	if h.holds() {
		h.record()
		backup.AfterSync(h.peer, f)
	} else {
		f()
	}
}

// sync moves synced on. One sync runs at a time, for all that came before it.
func (h *holder) sync() {
	head := h.log.Head()
	if h.syncing || slices.Equal(h.synced, head) {
		return
	}
	h.syncing = true
	h.whenSynced(func() {
		h.synced, h.syncing = head, false
		if h.durable() {
			h.touch()
		}
	})
}

// load reads the logs from the disk. It refuses what it can't read whole, since
// to go on would be to lose events without a word.
func (p *Protocol) load() error {
	if p.config.Untracked {
		return nil
	}
	var (
		h      *holder
		record *wire.StoredLog
	)
	for key, value := range p.peer.Load(logPrefix) {
		var err error
		if strings.HasSuffix(key, recordSuffix) {
			h.restore(record)
			h, record, err = p.loadRecord(value)
		} else {
			err = h.loadEntry(key, value)
		}
		if err != nil {
			return fmt.Errorf("reading the stored log at %s: %w", key, err)
		}
	}
	h.restore(record)
	return nil
}

func (p *Protocol) loadRecord(value []byte) (*holder, *wire.StoredLog, error) {
	m := &wire.StoredLog{}
	if err := proto.Unmarshal(value, m); err != nil {
		return nil, nil, err
	}
	if m.Format != storeFormat {
		return nil, nil, fmt.Errorf("it has format %d, and this build reads %d: use a newer build", m.Format, storeFormat)
	}
	head, known, err := decodeVectors(m.Head, m.Known)
	if err != nil || len(m.Lost) != len(head) {
		return nil, nil, errVector
	}
	t, err := p.tree(m.Attribute, p.peer.Self())
	if err != nil {
		return nil, nil, err
	}
	t.holder.known, t.holder.recorded, t.holder.revived = known, true, true
	return &t.holder, m, nil
}

func (h *holder) loadEntry(key string, value []byte) error {
	m := &wire.StoredEntry{}
	if err := proto.Unmarshal(value, m); err != nil {
		return err
	}
	at := tracker.Position{Segment: tracker.Segment(m.Segment), Index: m.Index}
	if h == nil || key != h.entryKey(at) {
		return errors.New("an entry that belongs to no log")
	}
	e, err := event.Decode(m.Event)
	if err == nil {
		h.resize(func() {
			h.log.Append(entry{Position: at, Item: event.Copy{Event: e}, First: m.First, Time: m.Time})
		})
	}
	return err
}

// restore adds the holes and empty segments, once the entries are in.
func (h *holder) restore(m *wire.StoredLog) {
	if h == nil {
		return
	}
	head, _ := tracker.VectorOf(m.Head)
	for i, p := range head {
		h.resize(func() { h.log.Extend(p, m.Lost[i]) })
	}
}
