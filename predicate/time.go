package predicate

import (
	"strings"
	"time"
)

// In a pattern, 9 stands for any digit.
const (
	datePattern  = "9999-99-99"
	clockPattern = "99:99:99"
)

// hasPattern reports whether s starts with the pattern.
func hasPattern(s, pattern string) bool {
	if len(s) < len(pattern) {
		return false
	}
	for i := range len(pattern) {
		if s[i] != pattern[i] && (pattern[i] != '9' || !isDigit(s[i])) {
			return false
		}
	}
	return true
}

// dateOrTime reads a token that starts with a date.
func (p *parser) dateOrTime(t token) (value, error) {
	date, rest := t.text[:len(datePattern)], t.text[len(datePattern):]
	day, err := time.Parse(time.DateOnly, date)
	if err != nil {
		return value{}, p.errorf(t.offset, "there is no date %s: write year-month-day, as in 2026-01-31", date)
	}
	if rest == "" {
		return value{beforeTime(day), beforeTime(day.Add(24 * time.Hour))}, nil
	}
	offset := t.offset + len(date)
	if strings.IndexByte("Tt ", rest[0]) < 0 || !hasPattern(rest[1:], clockPattern) {
		return value{}, p.errorf(offset, "not an RFC 3339 time: write it as in 2026-01-31T10:00:00Z")
	}
	sinceMidnight, err := p.timeOfDay(token{rest[1:], offset + 1})
	if err != nil {
		return value{}, err
	}
	b := beforeTime(day.Add(sinceMidnight))
	if b.less(minTime) || !b.less(maxTime) {
		return value{}, p.errorf(t.offset, "in UTC the time lies outside the years 0000 to 9999")
	}
	return point(b), nil
}

// timeOfDay reads a clock time with its zone, as a distance from midnight UTC.
// time.Parse would accept a decimal comma and drop digits after the ninth.
func (p *parser) timeOfDay(t token) (time.Duration, error) {
	hour, minute, second := twoDigits(t.text), twoDigits(t.text[3:]), twoDigits(t.text[6:])
	if hour > 23 || minute > 59 || second > 59 {
		return 0, p.errorf(t.offset, "%s is not between 00:00:00 and 23:59:59; leap seconds can't be held", t.text[:len(clockPattern)])
	}
	d := hour*time.Hour + minute*time.Minute + second*time.Second
	rest := t.text[len(clockPattern):]
	if hasPattern(rest, ".9") {
		fraction := rest[1 : 1+digits(rest[1:])]
		if len(strings.TrimRight(fraction, "0")) > 9 {
			return 0, p.errorf(t.offset+len(clockPattern), "the time is finer than a nanosecond: give at most 9 decimals")
		}
		for i, unit := 0, time.Second/10; i < len(fraction); i, unit = i+1, unit/10 {
			d += time.Duration(fraction[i]-'0') * unit
		}
		rest = rest[1+len(fraction):]
	}
	zone, err := p.zone(token{rest, t.offset + len(t.text) - len(rest)})
	return d - zone, err
}

func (p *parser) zone(t token) (time.Duration, error) {
	switch s := t.text; {
	case s == "Z" || s == "z":
		return 0, nil
	case s == "":
		return 0, p.errorf(t.offset, "the time has no zone: add Z for UTC, or an offset such as +01:00")
	case s[0] == ',':
		return 0, p.errorf(t.offset, "decimal comma in a time: write it as a point")
	case len(s) == len("+99:99") && (hasPattern(s, "+99:99") || hasPattern(s, "-99:99")):
		hours, minutes := twoDigits(s[1:]), twoDigits(s[4:])
		if hours > 23 || minutes > 59 {
			break
		}
		if s[0] == '-' {
			hours, minutes = -hours, -minutes
		}
		return hours*time.Hour + minutes*time.Minute, nil
	}
	return 0, p.errorf(t.offset, "%s is not a time zone: write Z for UTC, or an offset such as +01:00", excerpt(t.text))
}

func twoDigits(s string) time.Duration { return time.Duration(s[0]-'0')*10 + time.Duration(s[1]-'0') }

func (p *parser) ambiguousDate(t token) error {
	return p.errorf(t.offset, "ambiguous date %s: write year-month-day, as in 2026-01-31", excerpt(t.text))
}

func looksLikeDate(s string) bool { return datePrefix(s, '-') != "" || datePrefix(s, '.') != "" }

// datePrefix returns the three numbers joined by sep that s starts with, if they
// have the lengths of a date's parts in some country's order.
func datePrefix(s string, sep byte) string {
	var lengths [3]int
	end := 0
	for i := range lengths {
		if i > 0 {
			if end == len(s) || s[end] != sep {
				return ""
			}
			end++
		}
		if lengths[i] = digits(s[end:]); lengths[i] == 0 {
			return ""
		}
		end += lengths[i]
	}
	yearFirst := lengths[0] == 4 && lengths[2] <= 2
	yearLast := lengths[0] <= 2 && (lengths[2] == 2 || lengths[2] == 4)
	if lengths[1] > 2 || !yearFirst && !yearLast {
		return ""
	}
	return s[:end]
}

// slashedDate returns the date such as 01/02/2026 that s starts with. Left alone,
// day=01/02/2026 would read as day=1 and two topics.
func slashedDate(s string) string { return datePrefix(s, '/') }

// slashedDateAround returns the date whose first slash is at offset.
func slashedDateAround(s string, offset int) string {
	return slashedDate(s[len(strings.TrimRight(s[:offset], "0123456789")):])
}
