package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// site is a place where a bug's anchor stands.
type site struct {
	file       string // relative to the root, with slashes
	text       []byte
	start, end int
}

func (s site) String() string {
	return fmt.Sprintf("%s:%d", s.file, 1+bytes.Count(s.text[:s.start], []byte("\n")))
}

// replace returns the file's text with the replacement in place of the anchor.
func (s site) replace(replacement string) []byte {
	return slices.Concat(s.text[:s.start], []byte(strings.TrimSpace(replacement)), s.text[s.end:])
}

// locate finds the one site of the bug in the Go files that are not tests. Any
// run of white space matches any other, so that code may be indented anew.
func locate(root string, b bug) (site, error) {
	words := strings.Fields(b.anchor)
	for i, word := range words {
		words[i] = regexp.QuoteMeta(word)
	}
	anchor, err := regexp.Compile(strings.Join(words, `\s+`))
	if err != nil {
		return site{}, err
	}
	var sites []site
	tree, folder := os.DirFS(root), filepath.ToSlash(filepath.Clean(b.folder))
	err = fs.WalkDir(tree, folder, func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && file != folder && (entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case entry.IsDir() || !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go"):
			return nil
		}
		text, err := fs.ReadFile(tree, file)
		for _, at := range anchor.FindAllIndex(text, -1) {
			sites = append(sites, site{file, text, at[0], at[1]})
		}
		return err
	})
	switch {
	case err != nil:
		return site{}, err
	case len(sites) == 0:
		return site{}, fmt.Errorf("its anchor is not found in %s; if the guard has moved or changed, update the entry", b.folder)
	case len(sites) > 1:
		return site{}, fmt.Errorf("its anchor is found %d times, at %v; make it longer", len(sites), sites)
	}
	return sites[0], nil
}

// writeOverlay writes the planted file into dir, and returns the file to give
// to the go command's -overlay flag.
func writeOverlay(dir, root string, s site, text []byte) (string, error) {
	planted, overlay := filepath.Join(dir, filepath.Base(s.file)), filepath.Join(dir, "overlay.json")
	if err := os.WriteFile(planted, text, 0o600); err != nil {
		return "", err
	}
	index, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{filepath.Join(root, s.file): planted}})
	if err != nil {
		return "", err
	}
	return overlay, os.WriteFile(overlay, index, 0o600)
}
