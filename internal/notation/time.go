package notation

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"
)

const day = 24 * time.Hour

var daysPattern = regexp.MustCompile(`^(\d{1,4})d(\d.*)?$`)

// ParseAge reads a positive duration, which may start with whole days.
func ParseAge(text string) (time.Duration, error) {
	var days time.Duration
	if m := daysPattern.FindStringSubmatch(text); m != nil {
		n, _ := strconv.Atoi(m[1]) // the pattern allows only a few digits
		if days, text = time.Duration(n)*day, m[2]; text == "" {
			text = "0s"
		}
	}
	rest, err := time.ParseDuration(text)
	if err != nil || days+rest <= 0 {
		return 0, errors.New("write a positive duration with its unit, such as 90s, 10m, 2h or 7d")
	}
	return days + rest, nil
}

// Oldest is the word for the start of what is retained.
const Oldest = "start"

// ParseSince reads a time in the past: an age, an RFC 3339 time, or Oldest, which gives
// the zero time.
func ParseSince(text string) (time.Time, error) {
	if text == Oldest {
		return time.Time{}, nil
	}
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		if at.After(time.Now()) {
			return time.Time{}, errors.New("that is in the future")
		}
		return at, nil
	}
	age, err := ParseAge(text)
	if err != nil {
		return time.Time{}, fmt.Errorf("%w, a time such as 2026-01-31T10:00:00Z, or %s", err, Oldest)
	}
	return time.Now().Add(-age), nil
}
