package outputs

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/lab"
)

func result(t testing.TB, run, variant string) []byte {
	var data bytes.Buffer
	if err := Write(&data, Result{run, &lab.Report{Variant: variant}}); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func archive(t testing.TB, name string, content []byte) []byte {
	var data bytes.Buffer
	zipped := gzip.NewWriter(&data)
	w := tar.NewWriter(zipped)
	errHeader := w.WriteHeader(&tar.Header{Name: "run/nodes/3/" + name, Size: int64(len(content))})
	_, err := w.Write(content)
	if err := errors.Join(errHeader, err, w.Close(), zipped.Close()); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func directory(t *testing.T, files map[string][]byte) string {
	dir := t.TempDir()
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestRunsComeOnceEachInTheOrderTheyRan(t *testing.T) {
	dir := directory(t, map[string][]byte{
		"a.tgz": archive(t, FileName, result(t, "2", "second")), "b.tgz": archive(t, FileName, result(t, "1", "first")),
		FileName: result(t, "2", "second"), "run.log": []byte("not a result"),
	})
	reports, err := Find(dir, filepath.Join(dir, "b.tgz"))
	if err != nil || len(reports) != 2 || reports[0].Variant != "first" || reports[1].Variant != "second" {
		t.Errorf("got %+v (%v)", reports, err)
	}
}

func TestABadArchiveIsNamedAmongGoodOnes(t *testing.T) {
	good := archive(t, FileName, result(t, "1", "tracked"))
	for want, data := range map[string][]byte{
		"not an archive":  []byte("plain text, and no more"),
		"unexpected EOF":  good[:len(good)-4],
		"holds no":        archive(t, "run.out", []byte("{}")),
		"not a result":    archive(t, FileName, []byte(`{"version":1,"run":"2"}`)),
		"use a newer one": archive(t, FileName, []byte(`{"version":2,"report":[]}`)),
	} {
		_, err := Find(directory(t, map[string][]byte{"a.tgz": good, "bad.tgz": data}))
		if err == nil || !strings.Contains(err.Error(), "bad.tgz") || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestVersion1Opens(t *testing.T) {
	reports, err := Find("testdata/v1.json")
	if err != nil || reports[0].Variant != "tracked" || reports[0].Crashes != 2 || reports[0].LatencyP50 == nil {
		t.Errorf("got %+v (%v)", reports, err)
	}
}

func FuzzArchive(f *testing.F) {
	f.Add(archive(f, FileName, result(f, "1", "tracked")))
	f.Fuzz(func(t *testing.T, data []byte) {
		var found finder
		_ = found.readArchive(bytes.NewReader(data)) // most are damaged
		for _, r := range found.results {
			if r.Report == nil {
				t.Error("a result has no report")
			}
		}
	})
}
