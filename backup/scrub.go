package backup

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// With no sign of damage a store reads slowScrubBytes in each slowScrubEvery,
	// which is its default size three times a day. Otherwise it does one read a tick.
	slowScrubBytes = 256 << 10
	slowScrubEvery = 30 * time.Second
	// Damage that nobody could repair is looked at again at least this often.
	longestScrubPause = time.Hour
)

// scrubber reads every entry of every log in turn, since damage that nobody reads
// would otherwise wait until the other copies are gone too.
type scrubber struct {
	// The logs up to the key after have been read, and the one with the key within up to at.
	after, within string
	at            tracker.Position
	reading       bool
	stepped       time.Time

	// quick is set during a round that follows damage, and found once damage is seen.
	quick, found bool
	// since is when damage was first seen, or zero if a whole round has found none since.
	// The next quick round begins at next.
	since, next time.Time
}

// noticeDamage has all logs read soon, since damage seldom comes alone.
func (s *Store[T]) noticeDamage() {
	if s.scrubber.found = true; s.scrubber.since.IsZero() {
		s.Logger.Error("stored events are damaged, so the node fetches them from other holders; subscribers get a gap for what nobody has. " +
			"Check the disk, unless another node said this first: its copies say where it could not read")
		s.changed = true
		s.scrubber.since, s.scrubber.next = s.Clock.Now(), s.Clock.Now()
	}
}

// HasDamage reports whether the disk has damage that is not yet known to be repaired.
func (s *Store[T]) HasDamage() bool { return !s.scrubber.since.IsZero() }

// LookAgain has such damage tried again soon, because another holder may have come.
func (s *Store[T]) LookAgain() {
	if s.HasDamage() {
		s.scrubber.since, s.scrubber.next = s.Clock.Now(), s.Clock.Now()
	}
}

func (s *Store[T]) tickScrubber() {
	c, now := &s.scrubber, s.Clock.Now()
	if c.reading {
		return
	}
	if !c.quick && s.HasDamage() && !now.Before(c.next) {
		c.quick, c.found, c.after, c.at = true, false, "", tracker.Position{}
	}
	if c.quick {
		s.scrub(maxReadBytes)
	} else if s.logs > 0 && now.Sub(c.stepped) >= slowScrubEvery {
		s.scrub(slowScrubBytes)
	}
}

func (s *Store[T]) scrub(budget int) {
	var (
		c                 = &s.scrubber
		after, within, at = c.after, c.within, c.at
		expiry            = s.expiry()
		ended             bool
		records           []string
		readers           []*reader[T] // that found damage
	)
	c.reading, c.stepped = true, s.Clock.Now()
	s.reads = append(s.reads, read{func(v snapshot) (spent int) {
		for key, value := range v.Scan(recordsPath, after) {
			if key != within {
				within, at = key, tracker.Position{}
			}
			record := decodeRecord(value)
			if record.damaged {
				records = append(records, key)
			}
			r := &reader[T]{config: &s.Config, key: key, generation: record.Generation, segments: record.segments, expiry: expiry, maxBytes: budget - spent}
			whole := r.run(v, headOf(record.segments).UpTo(at), func(e tracker.Entry[T], _ State) bool {
				at = e.Position
				return true
			})
			if len(r.damage) > 0 {
				readers = append(readers, r)
			}
			if whole {
				after, at = key, tracker.Position{}
			}
			if spent += r.bytes + r.entries + summaryCost; !whole || spent >= budget {
				return spent
			}
		}
		after, ended = "", true
		return spent
	}, func() {
		c.reading, c.after, c.within, c.at, c.found = false, after, within, at, c.found || len(records)+len(readers) > 0
		s.rewrite(records)
		for _, r := range readers {
			s.with(r.key, func(l *Log[T]) { l.noteDamage(r.generation, r.damage) })
		}
		if ended && c.quick {
			s.endQuickRound()
		}
	}})
}

func (s *Store[T]) endQuickRound() {
	c := &s.scrubber
	if c.quick = false; c.found {
		c.next = overlay.NextPoll(s.Clock.Now(), c.since, longestScrubPause)
	} else {
		c.since, s.changed = time.Time{}, true
		s.Logger.Info("every stored event can be read again")
	}
}
