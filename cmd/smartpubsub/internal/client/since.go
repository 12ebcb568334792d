package client

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// sinceFlag is a time in the past. The zero time, if it was given, is the oldest event's.
type sinceFlag struct {
	time.Time
	given bool
}

func (s *sinceFlag) Type() string { return "duration" }

func (s *sinceFlag) String() string {
	switch {
	case !s.given:
		return ""
	case s.IsZero():
		return notation.Oldest
	}
	return s.UTC().Format(time.RFC3339Nano)
}

func (s *sinceFlag) Set(text string) (err error) {
	s.Time, err = notation.ParseSince(text)
	s.given = err == nil
	return err
}
