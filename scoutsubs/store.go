package scoutsubs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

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

func (t *attributeTree) durable() bool { return t.tracked() && t.peer.Durable() }

func (t *attributeTree) storeKey() string {
	sum := sha256.Sum256([]byte(t.Name))
	return fmt.Sprintf("%s/%x", logPrefix, sum[:16])
}

func (t *attributeTree) entryKey(p tracker.Position) string {
	return fmt.Sprintf("%s/e%016x%016x", t.storeKey(), uint64(p.Segment), p.Index)
}

func (t *attributeTree) put(key string, m proto.Message) {
	// Only a string that is not UTF-8 fails, and the attribute came in a message or a predicate.
	value, _ := proto.Marshal(m)
	t.peer.Put(key, value)
}

func (t *attributeTree) open(s tracker.Segment) {
	if !t.log.Head().Has(s) {
		t.resize(func() { t.log.Open(s) })
		t.recorded = false
		t.record()
	}
}

func (t *attributeTree) append(e entry) {
	if t.durable() {
		t.open(e.Segment)
	}
	added := false
	t.resize(func() { added = t.log.Append(e) })
	if added && t.durable() {
		t.put(t.entryKey(e.Position), &wire.StoredEntry{
			Segment: uint64(e.Segment), Index: e.Index, First: e.First, Time: e.Time, Event: e.Item.Block,
		})
	}
}

func (t *attributeTree) evicted(p tracker.Position) {
	if t.durable() {
		t.deleted, t.recorded = append(t.deleted, p), false
	}
}

// record brings the log's record up to date, and only then deletes evicted
// entries: a crash between must not leave a log that forgets it had them.
func (t *attributeTree) record() {
	if t.recorded || !t.durable() || !t.holds() {
		return
	}
	head := t.log.Head()
	m := &wire.StoredLog{Format: storeFormat, Attribute: t.Name, Head: head.Words(), Known: t.log.Lacks(t.known).Words()}
	for _, p := range head {
		m.Lost = append(m.Lost, t.log.Lost(p.Segment))
	}
	t.put(t.storeKey()+recordSuffix, m)
	for _, p := range t.deleted {
		t.peer.Delete(t.entryKey(p))
	}
	t.recorded, t.deleted = true, nil
}

// erase removes a log whose entries have all been evicted.
func (t *attributeTree) erase() {
	if !t.durable() {
		return
	}
	// Newest first, and with the record shortened before: what a crash leaves is
	// then the start of the log, and no hole that a rendezvous could take for real.
	t.put(t.storeKey()+recordSuffix, &wire.StoredLog{Format: storeFormat, Attribute: t.Name})
	for _, p := range slices.Backward(t.deleted) {
		t.peer.Delete(t.entryKey(p))
	}
	t.peer.Delete(t.storeKey() + recordSuffix)
}

// whenSynced calls f once the log as it stands would survive a crash.
func (t *attributeTree) whenSynced(f func()) {
	if !t.durable() || !t.holds() {
		f()
		return
	}
	t.record()
	t.peer.Sync(f)
}

// sync moves synced on. One sync runs at a time, for all that came before it.
func (t *attributeTree) sync() {
	head := t.log.Head()
	if t.syncing || slices.Equal(t.synced, head) {
		return
	}
	t.syncing = true
	t.whenSynced(func() {
		t.synced, t.syncing = head, false
		if t.durable() {
			t.touch()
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
		t      *attributeTree
		record *wire.StoredLog
	)
	for key, value := range p.peer.Load(logPrefix) {
		var err error
		if strings.HasSuffix(key, recordSuffix) {
			t.restore(record)
			t, record, err = p.loadRecord(value)
		} else {
			err = t.loadEntry(key, value)
		}
		if err != nil {
			return fmt.Errorf("reading the stored log at %s: %w", key, err)
		}
	}
	t.restore(record)
	return nil
}

func (p *Protocol) loadRecord(value []byte) (*attributeTree, *wire.StoredLog, error) {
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
	t.known, t.recorded, t.revived = known, true, true
	return t, m, nil
}

func (t *attributeTree) loadEntry(key string, value []byte) error {
	m := &wire.StoredEntry{}
	if err := proto.Unmarshal(value, m); err != nil {
		return err
	}
	at := tracker.Position{Segment: tracker.Segment(m.Segment), Index: m.Index}
	if t == nil || key != t.entryKey(at) {
		return errors.New("an entry that belongs to no log")
	}
	e, err := event.Decode(m.Event)
	if err == nil {
		t.resize(func() {
			t.log.Append(entry{Position: at, Item: event.Copy{Event: e}, First: m.First, Time: m.Time})
		})
	}
	return err
}

// restore adds the holes and empty segments, once the entries are in.
func (t *attributeTree) restore(m *wire.StoredLog) {
	if t == nil {
		return
	}
	head, _ := tracker.VectorOf(m.Head)
	for i, p := range head {
		t.resize(func() { t.log.Extend(p, m.Lost[i]) })
	}
}
