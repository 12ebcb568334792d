package sim

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxRegionsFile = 4 << 20
	maxRoundTripMs = 60_000
)

// Regions is a table of round trips between named places. ParseRegions makes one.
type Regions struct {
	names      []string
	roundTrips [][]time.Duration // from, to
}

// Names returns the regions in the order of the file's columns.
func (r *Regions) Names() []string { return slices.Clone(r.names) }

// ParseRegions reads a table of round trips in milliseconds, from the region of
// each row to that of each column:
//
//	region,Lisbon,Tokyo
//	Lisbon,2,250
//	Tokyo,251,2
//
// Rows may come in any order, and semicolons or tabs may stand for the commas.
// The text is UTF-8 or UTF-16.
func ParseRegions(r io.Reader) (*Regions, error) {
	text, err := readText(r)
	if err != nil {
		return nil, fmt.Errorf("read regions: %w", err)
	}
	rows := csv.NewReader(strings.NewReader(text))
	rows.Comma, rows.FieldsPerRecord = separator(text), -1
	rows.TrimLeadingSpace = rows.Comma != '\t'
	regions, header := new(Regions), 0
	for {
		fields, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return regions.complete(header)
		} else if err != nil {
			return nil, fmt.Errorf("regions: %w", err)
		}
		for i := range fields {
			fields[i] = strings.TrimSpace(fields[i])
		}
		line, _ := rows.FieldPos(0)
		switch {
		case strings.Join(fields, "") == "":
		case header == 0:
			header, err = line, regions.setNames(fields[1:])
		default:
			err = regions.addRow(fields[0], fields[1:])
		}
		if err != nil {
			return nil, fmt.Errorf("regions, line %d: %w", line, err)
		}
	}
}

func readText(r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxRegionsFile+1))
	if err != nil {
		return "", err
	}
	if len(raw) > maxRegionsFile {
		return "", fmt.Errorf("the file is over the limit of %d MiB", maxRegionsFile>>20)
	}
	// Without a byte-order mark, UTF-16 shows in the zero half of its first letter.
	fallback := unicode.UTF8
	switch slices.Index(raw, 0) {
	case 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case 1:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), raw)
	return string(text), err
}

// separator returns the first one outside quotes.
func separator(text string) rune {
	quoted := false
	for line := range strings.Lines(text) {
		if strings.TrimSpace(line) == "" {
			continue
		}
		for _, c := range line {
			if c == '"' {
				quoted = !quoted
			} else if !quoted && strings.ContainsRune(",;\t", c) {
				return c
			}
		}
	}
	return ','
}

func (r *Regions) setNames(names []string) error {
	if len(names) == 0 {
		return errors.New(`the header names no region; write it as "region,Lisbon,Tokyo"`)
	}
	seen := map[string]bool{}
	for i, name := range names {
		switch {
		case name == "":
			return fmt.Errorf("column %d has no name", i+2)
		case strings.ContainsRune(name, '\uFFFD'):
			return fmt.Errorf("the name %q is neither UTF-8 nor UTF-16; save the file as UTF-8", name)
		case seen[strings.ToLower(name)]:
			return fmt.Errorf("the header names %q twice", name)
		}
		seen[strings.ToLower(name)] = true
	}
	r.names, r.roundTrips = names, make([][]time.Duration, len(names))
	return nil
}

func (r *Regions) addRow(name string, cells []string) error {
	from := slices.IndexFunc(r.names, func(n string) bool { return strings.EqualFold(n, name) })
	switch {
	case from < 0:
		return fmt.Errorf("region %q is not in the header", name)
	case r.roundTrips[from] != nil:
		return fmt.Errorf("region %q has a row already", name)
	case len(cells) != len(r.names):
		return fmt.Errorf("region %q has %d round trips, but the header has %d regions", name, len(cells), len(r.names))
	}
	for to, cell := range cells {
		ms, err := strconv.ParseFloat(cell, 64)
		if inRange := ms >= 0 && ms <= maxRoundTripMs; err != nil || !inRange {
			return fmt.Errorf("the round trip from %q to %q is %q; write milliseconds from 0 to %d, such as 12.5",
				name, r.names[to], cell, maxRoundTripMs)
		}
		r.roundTrips[from] = append(r.roundTrips[from], time.Duration(ms*float64(time.Millisecond)))
	}
	return nil
}

func (r *Regions) complete(header int) (*Regions, error) {
	if header == 0 {
		return nil, errors.New(`regions, line 1: the file is empty; begin with a header such as "region,Lisbon,Tokyo"`)
	}
	for i, row := range r.roundTrips {
		if row == nil {
			return nil, fmt.Errorf("regions, line %d: region %q is in the header, but has no row", header, r.names[i])
		}
	}
	return r, nil
}
