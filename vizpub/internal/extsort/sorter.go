package extsort

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
)

// maxBatch is the most rows held in memory, which then take 24 MiB.
const maxBatch = 1 << 20

// A Row is five numbers, whose meaning is up to the caller.
type Row [5]int32

type keyedRow struct {
	key int32
	row Row
}

// A Sorter groups rows by a small key, and keeps their order within a group.
// Past a batch it writes sorted runs to a temporary file and merges them.
type Sorter struct {
	batch int // rows held in memory; 0 is maxBatch
	rows  []keyedRow
	keys  int32
	file  *os.File
	ends  []int64 // the offset in file at which each run ends
	err   error
}

// Add puts a row in the group of a key, which must not be negative.
func (s *Sorter) Add(key int32, r Row) {
	s.rows = append(s.rows, keyedRow{key, r})
	s.keys = max(s.keys, key+1)
	if len(s.rows) == s.batch || len(s.rows) == maxBatch {
		s.writeRun()
	}
}

// order is a counting sort of the rows in memory.
func (s *Sorter) order() []int32 {
	next := make([]int32, s.keys+1)
	for _, r := range s.rows {
		next[r.key+1]++
	}
	for k := range s.keys {
		next[k+1] += next[k]
	}
	order := make([]int32, len(s.rows))
	for i, r := range s.rows {
		order[next[r.key]] = int32(i)
		next[r.key]++
	}
	return order
}

func (s *Sorter) fail(err error) {
	if err != nil && s.err == nil {
		s.err = fmt.Errorf("sort in a temporary file: %w; free some space or set TMPDIR", err)
	}
}

func (s *Sorter) writeRun() {
	defer func() { s.rows = s.rows[:0] }()
	if s.file == nil && s.err == nil {
		var err error
		s.file, err = os.CreateTemp("", "smartpubsub-viz-*")
		s.fail(err)
	}
	if s.err != nil {
		return
	}
	var run []byte
	previous := int32(0)
	for _, i := range s.order() {
		r := s.rows[i]
		run = binary.AppendVarint(run, int64(r.key-previous))
		for _, n := range r.row {
			run = binary.AppendVarint(run, int64(n))
		}
		previous = r.key
	}
	_, err := s.file.Write(run)
	s.fail(err)
	s.ends = append(s.ends, s.runStart(len(s.ends))+int64(len(run)))
}

func (s *Sorter) runStart(i int) int64 {
	if i == 0 {
		return 0
	}
	return s.ends[i-1]
}

// Groups yields the rows of every key below n in order, empty groups too.
// Each group is valid until the next. Check Err afterwards.
func (s *Sorter) Groups(n int) iter.Seq2[int32, []Row] {
	return func(yield func(int32, []Row) bool) {
		runs := make([]sortedRun, len(s.ends))
		for i, end := range s.ends {
			runs[i].in = bufio.NewReader(io.NewSectionReader(s.file, s.runStart(i), end-s.runStart(i)))
			s.fail(runs[i].advance())
		}
		order := s.order()
		var group []Row
		for key := range int32(n) {
			group = group[:0]
			for i := range runs {
				for run := &runs[i]; !run.done && run.key == key; s.fail(run.advance()) {
					group = append(group, run.row)
				}
			}
			for ; len(order) > 0 && s.rows[order[0]].key == key; order = order[1:] {
				group = append(group, s.rows[order[0]].row)
			}
			if !yield(key, group) {
				return
			}
		}
	}
}

// Err returns the first failure of the temporary file.
func (s *Sorter) Err() error { return s.err }

// Close frees the rows, and removes the temporary file.
func (s *Sorter) Close() {
	if s.file != nil {
		_ = s.file.Close() // its contents are of no more use
		_ = os.Remove(s.file.Name())
	}
	s.file, s.rows, s.ends = nil, nil, nil
}

type sortedRun struct {
	in *bufio.Reader
	keyedRow
	done bool
}

func (r *sortedRun) advance() error {
	n, err := binary.ReadVarint(r.in)
	if r.done = err != nil; errors.Is(err, io.EOF) {
		return nil
	}
	r.key += int32(n)
	for i := 0; i < len(r.row) && err == nil; i++ {
		n, err = binary.ReadVarint(r.in)
		r.row[i] = int32(n)
	}
	r.done = err != nil
	return err
}
