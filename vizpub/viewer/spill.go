package viewer

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
)

// spillBatch rows take 24 MiB.
const spillBatch = 1 << 20

// A row is five numbers, whose meaning is up to the user of a spill.
type row [5]int32

type keyedRow struct {
	key int32
	row row
}

// A spill groups rows by a small key, and keeps their order within a group.
// Past a batch it writes sorted runs to a temporary file and merges them.
type spill struct {
	batch int // rows held in memory; 0 is spillBatch
	rows  []keyedRow
	keys  int32
	file  *os.File
	ends  []int64 // of each run in file
	err   error
}

func (s *spill) add(key int32, r row) {
	s.rows = append(s.rows, keyedRow{key, r})
	s.keys = max(s.keys, key+1)
	if len(s.rows) == s.batch || len(s.rows) == spillBatch {
		s.writeRun()
	}
}

// order is a counting sort of the rows in memory.
func (s *spill) order() []int32 {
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

func (s *spill) fail(err error) {
	if err != nil && s.err == nil {
		s.err = fmt.Errorf("sort in a temporary file: %w; free some space or set TMPDIR", err)
	}
}

func (s *spill) writeRun() {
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

func (s *spill) runStart(i int) int64 {
	if i == 0 {
		return 0
	}
	return s.ends[i-1]
}

// groups yields the rows of every key below n in order, empty groups too.
// Each group is valid until the next. Check err afterwards.
func (s *spill) groups(n int) iter.Seq2[int32, []row] {
	return func(yield func(int32, []row) bool) {
		runs := make([]spillRun, len(s.ends))
		for i, end := range s.ends {
			runs[i].in = bufio.NewReader(io.NewSectionReader(s.file, s.runStart(i), end-s.runStart(i)))
			s.fail(runs[i].advance())
		}
		order := s.order()
		var group []row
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

func (s *spill) close() {
	if s.file != nil {
		_ = s.file.Close() // its contents are of no more use
		_ = os.Remove(s.file.Name())
	}
	s.file, s.rows, s.ends = nil, nil, nil
}

type spillRun struct {
	in *bufio.Reader
	keyedRow
	done bool
}

func (r *spillRun) advance() error {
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
