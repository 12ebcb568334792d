package viewer

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/smartpubsub/smartpubsub/internal/browsertest"
)

// A browser is a tab that shows the viewer's page.
type browser struct {
	browsertest.Tab
	t *testing.T
}

func (b browser) open(runs ...[]string) {
	b.t.Helper()
	var page bytes.Buffer
	_, err := WritePage(b.t.Context(), &page, Options{}, runs...)
	must(b.t, err)
	b.Open(page.Bytes())
	b.Await(`window.vizpub && document.body.ariaBusy === "false"`)
}

func (b browser) choose(id string, option int) {
	b.t.Helper()
	b.Do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf(
		`{ const s = document.getElementById(%q); s.selectedIndex = %d; s.dispatchEvent(new Event("change")) }`, id, option)))
}

// picture waits until nothing moves, and returns what the first pane shows.
func (b browser) picture() string {
	b.t.Helper()
	b.Await(`document.body.ariaBusy === "false"`)
	return browsertest.Evaluate[string](b.Tab, `vizpub.panes[0].canvas.toDataURL()`)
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
	at := browsertest.Evaluate[[2]float64](b.Tab, fmt.Sprintf(`{
		const pane = vizpub.panes[0], box = pane.canvas.getBoundingClientRect();
		const [x, y] = pane.camera().point(pane.run.nodes.findIndex(n => n.label === %q));
		[box.left + x, box.top + y] }`, label))
	b.Do(chromedp.MouseClickXY(at[0], at[1]))
}

func TestThePageWorksInABrowser(t *testing.T) {
	tab := browsertest.New(t)
	f := smallForest()
	run := []string{f.record(t)}

	t.Run("scrub, select and follow an event", func(t *testing.T) {
		b := browser{tab.For(t), t}
		b.open(run)
		b.Shows(".heading", f.title, "60 nodes", fmt.Sprintf("%d missed", f.expected-f.delivered))
		b.Shows(".story", "Who wanted it", "never did")
		b.changesPicture("leaving the story", func() { b.Do(chromedp.Click(chromedp.CSS("#leave"))) })
		b.changesPicture("scrubbing", func() { b.Do(chromedp.SendKeys(chromedp.CSS("#scrub"), kb.Home+kb.ArrowRight)) })
		b.Shows("#clock", "1 s", "interval 1")
		b.Shows(".chart p", "60")
		b.Shows(".legend", "rendezvous", "backup", "helper", "shortcut")
		b.changesPicture("another colour", func() { b.choose("colour", int(nodeCloseness)) })
		b.changesPicture("another size", func() { b.choose("size", 1) })
		b.changesPicture("a topic", func() { b.choose("topic", 1) })

		topic, leaf := browsertest.Evaluate[string](b.Tab, `vizpub.view.topic`), 0
		for f.peers[leaf].limits[topic] == 0 {
			leaf++
		}
		b.changesPicture("a click", func() { b.clickNode(fmt.Sprint("node ", leaf)) })
		b.Shows("#node", fmt.Sprint("node ", leaf), f.filter(leaf, topic), "Control bytes sent")

		b.choose("topic", 0)
		b.Do(chromedp.Click(chromedp.CSS("#only-missed")), chromedp.Click(chromedp.CSS("#events li button")), chromedp.SendKeys(chromedp.CSS("#hop"), kb.Home))
		b.Shows("#hop-label", "Hop 0 of")
		b.changesPicture("the next hop", func() { b.Do(chromedp.SendKeys(chromedp.CSS("#hop"), kb.ArrowRight)) })
		b.Shows(".legend", "missed it", "lost copy")
		b.Shows(".story", "price=")

		b.Do(chromedp.Click(chromedp.CSS("#leave")), chromedp.SendKeys(chromedp.CSS("#scrub"), kb.End+kb.ArrowLeft+kb.ArrowLeft), chromedp.Click(chromedp.CSS("#play")))
		b.Await(`!vizpub.playing`)
		b.Shows("#clock", "interval 11")
		b.Shows(".legend", "crashed or stopped")
	})

	t.Run("side by side, with hostile names and a cut", func(t *testing.T) {
		b := browser{tab.For(t), t}
		b.open([]string{cutShort(t, hostileRecording(t))}, run)
		b.Shows(".pane", hostileNames[0], "cut off")
		b.Shows(".pane + .pane", f.title)
		b.Shows("#topic", hostileNames[0], "__proto__", "{{data}}")
		for option := range browsertest.Evaluate[int](b.Tab, `document.getElementById("topic").length`) {
			b.choose("topic", option)
		}
		b.choose("topic", 0)
		b.picture()
		b.clickNode(hostileNames[0])
		b.Shows("#node", hostileNames[0])
		b.Do(chromedp.Click(chromedp.CSS("#events .tabs button")), chromedp.Click(chromedp.CSS("#events li button")))
		b.Shows(".story", hostileNames[0])
		if n := browsertest.Evaluate[int](b.Tab, `document.querySelectorAll("img, script").length`); n != 2 {
			t.Errorf("the page has %d images and scripts, want its own 2 scripts", n)
		}
	})

	t.Run("large counts are exact", func(t *testing.T) {
		b := browser{tab.For(t), t}
		b.open(run)
		b.Do(chromedp.Evaluate[chromedp.Void](`{
			const pane = vizpub.panes[0];
			Object.assign(pane.run, {expected: 185523, delivered: 185520});
			document.querySelector(".heading").replaceWith(pane.heading()) }`))
		b.Shows(".heading", "185,523 deliveries owed", "185,520 made")
	})

	t.Run("no node at all", func(t *testing.T) {
		b := browser{tab.For(t), t}
		b.open([]string{emptyRecording(t)})
		b.Shows(".heading", "0 nodes")
	})
}
