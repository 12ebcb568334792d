package viewer

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/json"
	"errors"
	"html"
	"io"
	"strings"
)

//go:embed page
var pageFiles embed.FS

// scripts are joined in this order into one module.
var scripts = []string{"dom", "theme", "run", "story", "layout", "scene", "paint", "pane", "legend", "charts", "inspector", "events", "app"}

// writePage writes the one file. Recorded text gets into it only as compressed
// data, which the script puts into text nodes, and as the escaped title. The
// page's policy lets no other script run and nothing be fetched.
func writePage(w io.Writer, runs ...*analysis) error {
	var failed error
	read := func(name string) string {
		text, err := pageFiles.ReadFile("page/" + name)
		failed = errors.Join(failed, err)
		// A browser hashes the script with its line ends normalised.
		return strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	var script strings.Builder
	for _, name := range scripts {
		script.WriteString(read(name + ".js"))
	}
	hash := sha256.Sum256([]byte(script.String()))
	var titles []string
	for _, a := range runs {
		titles = append(titles, a.summary.Title)
	}
	data, err := packData(runs)
	page := strings.NewReplacer(
		"{{title}}", html.EscapeString(strings.Join(titles, " and ")),
		"{{hash}}", base64.StdEncoding.EncodeToString(hash[:]),
		"{{style}}", read("style.css"),
		"{{script}}", script.String(),
		"{{data}}", data,
	)
	template := read("index.html")
	if err := errors.Join(err, failed); err != nil {
		return err
	}
	_, err = page.WriteString(w, template)
	return err
}

func packData(runs []*analysis) (string, error) {
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	if err := errors.Join(json.NewEncoder(z).Encode(newPageData(runs)), z.Close()); err != nil {
		return "", err
	}
	return base64.StdEncoding.EncodeToString(packed.Bytes()), nil
}
