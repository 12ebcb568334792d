package vizpub

import (
	"bytes"
	"testing"
)

// FuzzReader reads its input as a file, and also as the contents of a block:
// mutated files alone would seldom get past the checksum.
func FuzzReader(f *testing.F) {
	data, _ := sample(f)
	f.Add(data)
	r := reader(f, data)
	var entries []byte
	for r.readBlock() == nil {
		entries = append(entries, r.block...)
	}
	f.Add(entries)

	var file bytes.Buffer
	enc := collector(f, &file).enc
	header := file.Len()
	f.Fuzz(func(t *testing.T, input []byte) {
		file.Truncate(header)
		enc.block = append(enc.block, input...)
		enc.flush()
		for _, recording := range [][]byte{input, file.Bytes()} {
			r, err := NewReader(bytes.NewReader(recording))
			if err != nil {
				continue
			}
			checkRecords(t, r)
			checkRecords(t, Merge(reader(t, recording), reader(t, data)))
		}
	})
}

func checkRecords(t *testing.T, s Source) {
	for _, record := range readAll(t, s) {
		if (record.Interval == nil) == (record.Owed == nil) {
			t.Fatalf("not exactly one field is set: %+v", record)
		}
		if record.Interval == nil {
			continue
		}
		seen := map[string]bool{}
		for _, n := range record.Interval.Nodes {
			if seen[n.ID] || n.Gone && n.State.items() > 0 {
				t.Fatalf("listed twice, or gone with a state: %+v", n)
			}
			seen[n.ID] = true
		}
	}
}
