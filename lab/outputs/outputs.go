// Package outputs writes the result of a Testground run, and finds it again
// among collected outputs.
package outputs

import (
	"archive/tar"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/lab"
)

const (
	// FileName is the result's name in the outputs of the instance that judged.
	FileName = "report.json"

	version = 1
	// maxSize is hundreds of times the size of a result.
	maxSize = 1 << 20
	// maxResults bounds what a hostile archive can make a reader hold.
	maxResults = 10_000
)

// Result is the report of one run.
type Result struct {
	// Run is Testground's ID of the run. These sort by time.
	Run    string      `json:"run"`
	Report *lab.Report `json:"report"`
}

type stored struct {
	Version int `json:"version"`
	Result
}

// Write writes a result as JSON.
func Write(w io.Writer, result Result) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(stored{version, result})
}

// Find returns the reports in archives made by `testground collect`, in result
// files, and in directories that hold either. They come in the order they ran,
// each run once. A path or an archive that has none is an error.
func Find(paths ...string) ([]*lab.Report, error) {
	var f finder
	for _, path := range paths {
		if err := f.expectSome(path, f.readPath); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(f.results, func(a, b Result) int { return cmp.Compare(a.Run, b.Run) })
	var reports []*lab.Report
	for _, result := range slices.CompactFunc(f.results, func(a, b Result) bool { return a.Run == b.Run }) {
		reports = append(reports, result.Report)
	}
	return reports, nil
}

type finder struct{ results []Result }

func (f *finder) expectSome(path string, read func(string) error) error {
	before := len(f.results)
	if err := read(path); err != nil || len(f.results) > before {
		return err
	}
	return fmt.Errorf("%s holds no %s; if it is of a run that ended early, its run.out files say why", path, FileName)
}

// IsOutput reports whether a file's name is that of an archive or a result.
func IsOutput(path string) bool { return isArchive(path) || filepath.Base(path) == FileName }

func isArchive(name string) bool {
	return strings.HasSuffix(name, ".tgz") || strings.HasSuffix(name, ".tar.gz")
}

func (f *finder) readPath(root string) error {
	if info, err := os.Stat(root); err != nil {
		return err
	} else if !info.IsDir() {
		return f.readFile(root)
	}
	// The separator has a symbolic link to a directory followed.
	return filepath.WalkDir(root+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && IsOutput(path) {
			return f.expectSome(path, f.readFile)
		}
		return err
	})
}

func (f *finder) readFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	read := f.readResult
	if isArchive(path) {
		read = f.readArchive
	}
	if err := read(file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// readArchive writes nothing to disk, so the names in it can do no harm.
func (f *finder) readArchive(r io.Reader) error {
	unzipped, err := gzip.NewReader(r)
	if err != nil {
		return fmt.Errorf("not an archive from testground collect: %w", err)
	}
	for archive := tar.NewReader(unzipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			_, err = io.Copy(io.Discard, unzipped) // up to the checksum
			return err
		} else if err != nil {
			return fmt.Errorf("the archive is damaged or cut off: %w", err)
		}
		if header.Typeflag == tar.TypeReg && path.Base(header.Name) == FileName {
			if err := f.readResult(archive); err != nil {
				return fmt.Errorf("%q: %w", header.Name, err)
			}
		}
	}
}

func (f *finder) readResult(r io.Reader) error {
	var s stored
	switch err := json.NewDecoder(io.LimitReader(r, maxSize)).Decode(&s); {
	case s.Version > version:
		return fmt.Errorf("the result is of version %d, and this program reads version %d: use a newer one", s.Version, version)
	case err != nil:
		return fmt.Errorf("not a result of the Testground plan: %w", err)
	case s.Version != version || s.Run == "" || s.Report == nil:
		return errors.New("not a result of the Testground plan")
	case len(f.results) == maxResults:
		return fmt.Errorf("there are more than %d results", maxResults)
	}
	f.results = append(f.results, s.Result)
	return nil
}
