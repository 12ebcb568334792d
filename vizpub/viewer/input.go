package viewer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// input is the files of one run. Their sizes are fixed when they are opened,
// so that both passes see the same data even while a node goes on recording.
type input struct {
	files    []*os.File
	sizes    []int64
	warnings []string
}

func openInput(paths []string) (*input, error) {
	if len(paths) == 0 {
		return nil, errors.New("no recording given; make one with --record")
	}
	in := &input{}
	for _, path := range paths {
		if err := in.addPath(path); err != nil {
			in.close()
			return nil, err
		}
	}
	return in, nil
}

// addPath takes a recording, or all that lie anywhere under a directory.
func (in *input) addPath(root string) error {
	info, err := os.Stat(root)
	if err != nil {
		return fmt.Errorf("open the recording: %w", err)
	}
	if info.Mode().IsRegular() {
		return in.addFile(root)
	}
	if !info.IsDir() {
		return fmt.Errorf("%s is not a regular file, and a recording is read twice; save it to a file first", root)
	}
	found := false
	// The separator makes WalkDir follow a root that is a symbolic link.
	err = filepath.WalkDir(root+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		err = in.addFile(path)
		found = found || err == nil
		if !errors.Is(err, vizpub.ErrFormat) {
			return err
		}
		if strings.HasSuffix(path, ".vizpub") {
			in.warnings = append(in.warnings, "skipped "+err.Error())
		}
		return nil
	})
	if err == nil && !found {
		return fmt.Errorf("%s holds no readable recording; make one with --record", root)
	}
	return err
}

func (in *input) addFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("open the recording: %w", err)
	}
	info, err := f.Stat()
	if err == nil {
		_, err = vizpub.NewReader(f)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%s: %w", path, err), f.Close())
	}
	// A file named twice would turn every copy of an event into a duplicate.
	for i, other := range in.files {
		if in.sizes[i] != info.Size() {
			continue
		}
		if otherInfo, err := other.Stat(); err == nil && os.SameFile(info, otherInfo) {
			return f.Close()
		}
	}
	in.files, in.sizes = append(in.files, f), append(in.sizes, info.Size())
	return nil
}

func (in *input) close() {
	for _, f := range in.files {
		_ = f.Close() // only read
	}
}

// scan makes one pass over the merged files.
func (in *input) scan(ctx context.Context, visit func(vizpub.Record) error) (h vizpub.Header, warnings []string, err error) {
	sources := make([]vizpub.Source, len(in.files))
	for i, f := range in.files {
		if sources[i], err = vizpub.NewReader(io.NewSectionReader(f, 0, in.sizes[i])); err != nil {
			return h, nil, fmt.Errorf("%s: %w", f.Name(), err)
		}
	}
	merged := vizpub.Merge(sources...)
	for err == nil {
		var record vizpub.Record
		if record, err = merged.Next(); err == nil {
			err = errors.Join(visit(record), ctx.Err())
		} else if errors.Is(err, io.EOF) {
			return merged.Header(), in.nameWarnings(sources), nil
		}
	}
	return h, nil, err
}

func (in *input) nameWarnings(sources []vizpub.Source) []string {
	warnings := append([]string{}, in.warnings...)
	for i, s := range sources {
		for _, w := range s.Warnings() {
			warnings = append(warnings, in.files[i].Name()+": "+w)
		}
	}
	return warnings
}
