// Package browsertest opens the project's pages in headless Chromium, for tests.
package browsertest

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// A Tab fails its test on any error, also one in the page's console.
type Tab struct {
	t   *testing.T
	ctx context.Context
	// failuresExpected is set once requests may fail.
	failuresExpected *bool
}

// New starts a browser, or skips the test if there is none.
func New(t *testing.T) Tab {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not on the PATH; install Debian's chromium to test the page")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.WindowSize(1400, 900),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("force-prefers-reduced-motion", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.StartTimeout(2*time.Minute))
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := Tab{t, ctx, new(bool)}
	console := chromedp.Console(ctx)
	t.Cleanup(func() {
		// Messages come in order, so all have come once this one has.
		b.Do(chromedp.Evaluate[chromedp.Void](`console.log("done")`))
		for message, err := range console {
			if b.check(err); message.Text == "done" {
				return
			}
			failed := message.Source == "network" || strings.Contains(message.Text, "blocked by CORS policy")
			if failed && *b.failuresExpected {
				continue
			}
			if message.Type == chromedp.ConsoleError || message.IsException() {
				t.Errorf("console: %v", message)
			}
		}
	})
	return b
}

// For returns the same tab for a subtest.
func (b Tab) For(t *testing.T) Tab { return Tab{t, b.ctx, b.failuresExpected} }

// ExpectFailedRequests is for a test in which requests are refused or cut, which the
// browser notes in the console. The page's own errors still fail the test.
func (b Tab) ExpectFailedRequests() { *b.failuresExpected = true }

func (b Tab) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// Do takes the actions in turn.
func (b Tab) Do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	b.check(chromedp.Do(ctx, actions...))
}

// Open shows a page.
func (b Tab) Open(page []byte) {
	b.t.Helper()
	path := filepath.Join(b.t.TempDir(), "index.html")
	b.check(os.WriteFile(path, page, 0o600))
	b.Do(chromedp.Navigate((&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()))
}

// Await waits until an expression is true.
func (b Tab) Await(condition string) {
	b.t.Helper()
	if _, err := chromedp.Run(b.ctx, chromedp.Poll[chromedp.Void](condition, chromedp.WithPollingTimeout(time.Minute))); err != nil {
		b.t.Fatalf("waiting for %s: %v", condition, err)
	}
}

// Evaluate returns the value of an expression.
func Evaluate[T any](b Tab, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	b.check(err)
	return value
}

// Shows checks that the first element that a selector finds holds each of the texts.
func (b Tab) Shows(selector string, texts ...string) {
	b.t.Helper()
	got := Evaluate[string](b, fmt.Sprintf(`document.querySelector(%q).textContent`, selector))
	for _, text := range texts {
		if !strings.Contains(got, text) {
			b.t.Errorf("%s shows %q, without %q", selector, got, text)
		}
	}
}
