package sim

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/textfile"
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
// Rows may come in any order, and the file may be saved in any way that a
// textfile.Table reads.
func ParseRegions(r io.Reader) (*Regions, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxRegionsFile+1))
	if err != nil {
		return nil, fmt.Errorf("read regions: %w", err)
	}
	if len(raw) > maxRegionsFile {
		return nil, fmt.Errorf("read regions: the file is over the limit of %d MiB", maxRegionsFile>>20)
	}
	rows := textfile.NewTable(bytes.NewReader(raw), textfile.TableOptions{})
	regions, header := new(Regions), 0
	for {
		row, err := rows.Next()
		switch {
		case err == io.EOF:
			return regions.complete(header)
		case err != nil:
			return nil, fmt.Errorf("regions, %w", err)
		}
		for i, cell := range row.Cells {
			row.Cells[i] = strings.TrimSpace(cell)
		}
		if cells := row.Cells[1:row.Width()]; header == 0 {
			header, err = row.Line, regions.setNames(cells)
		} else {
			err = regions.addRow(row.Cells[0], cells)
		}
		if err != nil {
			return nil, fmt.Errorf("regions, line %d: %w", row.Line, err)
		}
	}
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
