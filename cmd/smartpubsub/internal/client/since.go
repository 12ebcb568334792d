package client

import (
	"errors"
	"time"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// sinceFlag is a time in the past.
type sinceFlag struct{ time.Time }

func (s *sinceFlag) Type() string { return "duration" }

func (s *sinceFlag) String() string {
	if s.IsZero() {
		return ""
	}
	return s.Format(time.RFC3339)
}

func (s *sinceFlag) Set(text string) error {
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		if at.After(time.Now()) {
			return errors.New("that is in the future")
		}
		s.Time = at
		return nil
	}
	var age cli.Age
	if err := age.Set(text); err != nil {
		return errors.New(err.Error() + ", or a time such as 2026-01-31T10:00:00Z")
	}
	s.Time = time.Now().Add(-time.Duration(age))
	return nil
}
