package backup

import (
	"fmt"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// restore reads what the store keeps about all its logs together.
func (s *Store[T]) restore() error {
	state, whole := &wire.StoreState{}, false
	for _, value := range s.Disk.Load(statePath) {
		if whole = unmarshal(value, state); whole && state.Format != storeFormat {
			return fmt.Errorf("the stored logs at %s have format %d, and this build reads %d: use a newer build", stateKey, state.Format, storeFormat)
		}
	}
	if whole = whole && s.journal.restore(state.Queues); !whole {
		state = s.rebuildState()
	}
	s.Time = newClock(s.Clock, state)
	s.logs, s.forgotten, s.doubt, s.born = state.Logs, state.Forgotten, state.Doubt, state.Born
	s.version1, s.version2 = state.Version1, state.Version2
	if s.journal.evicted = state.Evicted; state.Damaged {
		s.noticeDamage()
	}
	if state.Damage != s.Damage || (!whole && s.logs > 0) {
		s.Lose()
	}
	return nil
}

// rebuildState reads all that a store without a state has, which for a new one is nothing.
func (s *Store[T]) rebuildState() *wire.StoreState {
	state := &wire.StoreState{}
	for _, value := range s.Disk.Load(recordsPath) {
		state.Logs, state.Clock = state.Logs+1, max(state.Clock, lastActive(decodeRecord(value).segments))
	}
	// How long the node has run is unknown, so its oldest events count as new.
	state.Running, state.Born, state.Version2 = state.Clock, state.Clock, state.Clock
	s.journal.queues = [queues]queue{}
	for key, value := range s.Disk.Load(journalPath) {
		var index, offset uint64
		if _, err := fmt.Sscanf(strings.TrimPrefix(key, journalPath), "/%x/%x", &index, &offset); err == nil && index < queues {
			s.journal.queues[index].end = offset + uint64(len(value))
		}
		if blob := (&wire.Blob{}); unmarshal(value, blob) {
			state.Running = min(state.Running, blob.Time)
		}
	}
	return state
}

func (s *Store[T]) writeState() {
	state := &wire.StoreState{
		Format: storeFormat, Queues: s.journal.state(), Logs: s.logs, Forgotten: s.forgotten, Doubt: s.doubt, Born: s.born, Damage: s.Damage,
		Damaged: s.HasDamage(), Evicted: s.journal.evicted, Version1: s.version1, Version2: s.version2,
	}
	s.Time.save(state, EmptyLogLifetime(s.MaxAge))
	s.changed, s.saved = false, state.Clock
	s.Disk.Put(stateKey, marshal(state))
}

// Forgotten returns the time up to which logs have been dropped without a trace.
func (s *Store[T]) Forgotten() int64 { return s.forgotten }

// Forget moves Forgotten on.
func (s *Store[T]) Forget(t int64) {
	if t > s.forgotten {
		s.forgotten, s.changed = t, true
	}
}

// Born returns when the node first stored a log, or 0.
func (s *Store[T]) Born() int64 { return s.born }

// Doubt returns a time before which the disk may have lost the end of any log, or
// whole logs, or 0. It lasts for as long as such logs would have.
func (s *Store[T]) Doubt() int64 { return s.doubt }

// SetDoubt replaces Doubt.
func (s *Store[T]) SetDoubt(t int64) { s.doubt, s.changed = t, true }

// Version1For returns how much longer a peer of version 1 is expected back.
func (s *Store[T]) Version1For() time.Duration {
	return time.Duration(max(s.version1-s.Time.Now(), 0)) * time.Millisecond
}

// SetVersion1For lengthens that. It is written only when it has grown by a good part.
func (s *Store[T]) SetVersion1For(d time.Duration) {
	if d-d/16 > s.Version1For() && !s.Volatile {
		s.version1, s.changed = s.Time.Now()+d.Milliseconds(), true
	}
}

// HoldsVersion2 reports whether any log may have an item for which Config.Version2 holds.
func (s *Store[T]) HoldsVersion2() bool { return s.version2 != 0 && s.version2 >= s.expiry() }

// Lose notes that the disk has lost something, and that there is no telling what.
func (s *Store[T]) Lose() {
	s.SetDoubt(s.Time.Now())
	s.noticeDamage()
}

func (s *Store[T]) tickState() {
	if s.doubt != 0 && s.doubt < s.spentBefore() {
		s.Forget(s.doubt)
		s.SetDoubt(0)
	}
	// The time that the node has run is what ages its entries after a restart.
	s.changed = s.changed || (s.logs > 0 && s.Time.Now()-s.saved > s.MaxAge.Milliseconds()/16)
}
