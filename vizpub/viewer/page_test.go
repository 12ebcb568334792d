package viewer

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
	"github.com/chromedp/chromedp/kb"
)

// A browser is one tab of headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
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
	b := browser{t, ctx}
	console := chromedp.Console(ctx)
	t.Cleanup(func() {
		// Messages come in order, so all have come once this one has.
		b.do(chromedp.Evaluate[chromedp.Void](`console.log("done")`))
		for message, err := range console {
			if must(t, err); message.Text == "done" {
				return
			}
			if message.Type == chromedp.ConsoleError || message.IsException() {
				t.Errorf("console: %v", message)
			}
		}
	})
	return b
}

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	must(b.t, chromedp.Do(ctx, actions...))
}

func (b browser) open(runs ...[]string) {
	b.t.Helper()
	f, err := os.Create(filepath.Join(b.t.TempDir(), "index.html"))
	must(b.t, err)
	_, err = WritePage(b.ctx, f, Options{}, runs...)
	must(b.t, err)
	must(b.t, f.Close())
	b.do(chromedp.Navigate((&url.URL{Scheme: "file", Path: filepath.ToSlash(f.Name())}).String()))
	b.await(`window.vizpub && document.body.ariaBusy === "false"`)
}

func (b browser) await(condition string) {
	b.t.Helper()
	if _, err := chromedp.Run(b.ctx, chromedp.Poll[chromedp.Void](condition, chromedp.WithPollingTimeout(time.Minute))); err != nil {
		b.t.Fatalf("waiting for %s: %v", condition, err)
	}
}

func evaluate[T any](b browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	must(b.t, err)
	return value
}

func (b browser) shows(selector string, texts ...string) {
	b.t.Helper()
	got := evaluate[string](b, fmt.Sprintf(`document.querySelector(%q).textContent`, selector))
	for _, text := range texts {
		if !strings.Contains(got, text) {
			b.t.Errorf("%s shows %q, without %q", selector, got, text)
		}
	}
}

func (b browser) choose(id string, option int) {
	b.t.Helper()
	b.do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf(
		`{ const s = document.getElementById(%q); s.selectedIndex = %d; s.dispatchEvent(new Event("change")) }`, id, option)))
}

// picture waits until nothing moves, and returns what the first pane shows.
func (b browser) picture() string {
	b.t.Helper()
	b.await(`document.body.ariaBusy === "false"`)
	return evaluate[string](b, `vizpub.panes[0].canvas.toDataURL()`)
}

func (b browser) changesPicture(what string, act func()) {
	b.t.Helper()
	before := b.picture()
	if act(); b.picture() == before {
		b.t.Errorf("%s left the picture as it was", what)
	}
}

func (b browser) clickNode(label string) {
	b.t.Helper()
	at := evaluate[[2]float64](b, fmt.Sprintf(`{
		const pane = vizpub.panes[0], box = pane.canvas.getBoundingClientRect();
		const [x, y] = pane.camera().point(pane.run.nodes.findIndex(n => n.label === %q));
		[box.left + x, box.top + y] }`, label))
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

func TestThePageWorksInABrowser(t *testing.T) {
	tab := newBrowser(t)
	f := smallForest()
	run := []string{f.record(t)}

	t.Run("scrub, select and follow an event", func(t *testing.T) {
		b := browser{t, tab.ctx}
		b.open(run)
		b.shows(".heading", f.title, "60 nodes", fmt.Sprintf("%d missed", f.expected-f.delivered))
		b.changesPicture("scrubbing", func() { b.do(chromedp.SendKeys(chromedp.CSS("#scrub"), kb.Home+kb.ArrowRight)) })
		b.shows("#clock", "1 s", "interval 1")
		b.shows(".chart p", "60")
		b.shows(".legend", "rendezvous", "backup", "helper", "shortcut")
		b.changesPicture("another colour", func() { b.choose("colour", int(nodeCloseness)) })
		b.changesPicture("another size", func() { b.choose("size", 0) })
		b.changesPicture("a topic", func() { b.choose("topic", 1) })

		topic, leaf := evaluate[string](b, `vizpub.view.topic`), 0
		for f.peers[leaf].limits[topic] == 0 {
			leaf++
		}
		b.changesPicture("a click", func() { b.clickNode(fmt.Sprint("node ", leaf)) })
		b.shows("#node", fmt.Sprint("node ", leaf), f.filter(leaf, topic), "Control bytes sent")

		b.choose("topic", 0)
		b.do(chromedp.Click(chromedp.CSS("#only-missed")), chromedp.Click(chromedp.CSS("#events li button")), chromedp.SendKeys(chromedp.CSS("#hop"), kb.Home))
		b.shows("#hop-label", "Hop 0 of")
		b.changesPicture("the next hop", func() { b.do(chromedp.SendKeys(chromedp.CSS("#hop"), kb.ArrowRight)) })
		b.shows(".legend", "author", "missed", "lost")
		b.shows("#event", "price=")

		b.do(chromedp.Click(chromedp.CSS("#leave")), chromedp.SendKeys(chromedp.CSS("#scrub"), kb.End+kb.ArrowLeft+kb.ArrowLeft), chromedp.Click(chromedp.CSS("#play")))
		b.await(`!vizpub.playing`)
		b.shows("#clock", "interval 11")
		b.shows(".legend", "gone")
	})

	t.Run("side by side, with hostile names and a cut", func(t *testing.T) {
		b := browser{t, tab.ctx}
		b.open([]string{cutShort(t, hostileRecording(t))}, run)
		b.shows(".pane", hostileNames[0], "cut off")
		b.shows(".pane + .pane", f.title)
		b.shows("#topic", hostileNames[0], "__proto__", "{{data}}")
		for option := range evaluate[int](b, `document.getElementById("topic").length`) {
			b.choose("topic", option)
		}
		b.choose("topic", 0)
		b.picture()
		b.clickNode(hostileNames[0])
		b.shows("#node", hostileNames[0])
		b.do(chromedp.Click(chromedp.CSS("#events li button")))
		b.shows("#event", hostileNames[0])
		if n := evaluate[int](b, `document.querySelectorAll("img, script").length`); n != 2 {
			t.Errorf("the page has %d images and scripts, want its own 2 scripts", n)
		}
	})

	t.Run("no node at all", func(t *testing.T) {
		b := browser{t, tab.ctx}
		b.open([]string{emptyRecording(t)})
		b.shows(".heading", "0 nodes")
	})
}
