package scoutsubs

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Format 1 kept each log below formerPath, as a record and a value for each entry.
// This file moves such logs into the store, and nothing else knows of them.
const (
	formerPath   = "/log"
	recordSuffix = "/about"
	// formerMarker is a record of format 2 that sorts before all others. It says that
	// the store is complete, and makes a release of format 1 refuse the datastore.
	formerMarker = formerPath + "/0" + recordSuffix
	markerFormat = 2
)

// openStore opens the node's logs, first moving those of format 1. A crash before
// the marker is written leaves them as they were, and the move starts afresh.
func (p *Protocol) openStore() (err error) {
	config := backup.Config[event.Copy]{
		Disk: overlay.OpenDisk(p.peer.Env, backup.StorePath), Clock: p.peer, Logger: p.peer.Logger, Run: p.peer.Source().Session,
		MaxAge: p.config.MaxAge, MaxBytes: p.config.MaxBytes, Volatile: p.config.Untracked,
		Encode:    func(c event.Copy) (string, []byte) { return c.ID.KeyString(), c.Block },
		Shared:    func(c event.Copy) bool { return c.Attributes.Len() > 1 },
		Version2:  isBatched,
		RepeatKey: func(c event.Copy) string { return c.RepeatKey() },
		Damaged:   p.onDamage, Damage: overlay.LastDamage(p.peer.Env),
		Decode: func(block []byte) (event.Copy, error) {
			e, err := event.Decode(block)
			return event.Copy{Event: e, Hops: 1}, err
		},
	}
	var former []string
	marked := false
	for key, value := range p.peer.Load(formerPath) {
		if key == formerMarker {
			marked = true
		} else {
			former = append(former, key)
		}
		// Before anything is changed, so that a later release finds its data whole.
		m := &wire.StoredLog{}
		if !p.config.Untracked && strings.HasSuffix(key, recordSuffix) && proto.Unmarshal(value, m) == nil && m.Format > markerFormat {
			return fmt.Errorf("the stored log at %s has format %d, and this build reads %d: use a newer build", key, m.Format, markerFormat)
		}
	}
	if !marked && !p.config.Untracked && p.peer.Durable() {
		if err := p.migrate(config, len(former) > 0); err != nil {
			return err
		}
	}
	if p.store, err = backup.OpenStore(config); err != nil || p.config.Untracked {
		return err
	}
	for _, key := range former {
		p.peer.Delete(key)
	}
	return nil
}

// migrate with nothing to move only writes the marker, which a damaged disk may have lost.
func (p *Protocol) migrate(config backup.Config[event.Copy], hasFormer bool) error {
	if hasFormer {
		if err := p.moveLogs(config); err != nil {
			return err
		}
	}
	marker, _ := proto.Marshal(&wire.StoredLog{Format: markerFormat}) // It has no field that could fail.
	p.peer.Put(formerMarker, marker)
	return nil
}

func (p *Protocol) moveLogs(config backup.Config[event.Copy]) error {
	for key := range p.peer.Load(backup.StorePath) {
		config.Disk.Delete(key)
	}
	// The logs are from an earlier run, and the scrub will come upon any damage.
	config.Run, config.Damaged = 0, func(string) {}
	store, err := backup.OpenStore(config)
	if err != nil {
		return err
	}
	// Format 1 kept no trace of the logs that it dropped.
	store.Forget(store.Time.Now() - backup.EmptyLogLifetime(p.config.MaxAge).Milliseconds())
	store.SetVersion1For(p.config.MaxAge)
	var log *formerLog
	for key, value := range p.peer.Load(formerPath) {
		if strings.HasSuffix(key, recordSuffix) {
			log.finish()
			log, err = readFormerRecord(store, value)
		} else {
			err = log.readEntry(key, value, p.peer.Verifier)
		}
		if err != nil {
			p.peer.Logger.Debug("a stored log is damaged", "key", key, "error", err)
			store.Lose()
		}
	}
	log.finish()
	store.Write()
	for range p.peer.Load(formerMarker) {
		// Loading waits for the disk, so that the marker follows all the rest.
	}
	p.peer.Logger.Info("moved the stored logs to format 2", "logs", store.Logs())
	return nil
}

type formerLog struct {
	*backup.Log[event.Copy]
	path string
	head tracker.Vector
	lost []int64
}

func readFormerRecord(store *backup.Store[event.Copy], value []byte) (*formerLog, error) {
	m := &wire.StoredLog{}
	if err := proto.Unmarshal(value, m); err != nil {
		return nil, err
	}
	if m.Format != 1 {
		return nil, fmt.Errorf("it has format %d, where 1 is expected", m.Format)
	}
	head, known, err := decodeVectors(m.Head, m.Known)
	if err != nil || len(m.Lost) != len(head) {
		return nil, errVector
	}
	key, err := event.AttributeKey(m.Attribute)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256([]byte(m.Attribute))
	log := &formerLog{store.Create(key.Point(), m.Attribute), fmt.Sprintf("%s/%x", formerPath, sum[:16]), head, m.Lost}
	log.SetKnown(known)
	return log, nil
}

// readEntry checks the event's signature, since format 1 had no checksums.
func (l *formerLog) readEntry(key string, value []byte, verifier *event.Verifier) error {
	var at tracker.Position
	if l == nil {
		return errors.New("an entry that belongs to no log")
	}
	if _, err := fmt.Sscanf(strings.TrimPrefix(key, l.path), "/e%016x%016x", &at.Segment, &at.Index); err != nil {
		return fmt.Errorf("an entry that belongs to no log: %w", err)
	}
	m := &wire.StoredEntry{}
	if proto.Unmarshal(value, m) == nil {
		if e, err := verifier.Open(m.Event); err == nil {
			l.Append(entry{Position: at, Item: event.Copy{Event: e}, First: m.First, Time: m.Time})
			return nil
		}
	}
	l.Extend(tracker.Position{Segment: at.Segment, Index: max(at.Index, 1) - 1}, 0)
	l.Skip(at, 0)
	return errors.New("an event that is not as it was signed")
}

// finish adds the holes and empty segments, once the entries are in.
func (l *formerLog) finish() {
	if l == nil {
		return
	}
	for i, p := range l.head {
		l.Extend(p, l.lost[i])
	}
	l.Close()
}
