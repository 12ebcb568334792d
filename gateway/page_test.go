package gateway

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/smartpubsub/smartpubsub/internal/browsertest"
)

func browse(t *testing.T, url string) browsertest.Tab {
	if testing.Short() {
		t.Skip("starts a browser")
	}
	tab := browsertest.New(t)
	tab.Do(chromedp.Navigate(url))
	return tab
}

// enter replaces a field's text, as typing does.
func enter(tab browsertest.Tab, id, text string) {
	browsertest.Evaluate[bool](tab, fmt.Sprintf(`Object.assign(document.getElementById(%q), {value: %q}).dispatchEvent(new Event("input", {bubbles: true}))`, id, text))
}

func awaitText(tab browsertest.Tab, selector, text string) {
	tab.Await(fmt.Sprintf(`document.querySelector(%q)?.textContent.includes(%q)`, selector, text))
}

func TestThePageInABrowser(t *testing.T) {
	t.Parallel()
	s := serve(t, WithToken(token))
	tab := browse(t, s.URL)
	tab.ExpectFailedRequests()

	t.Run("it asks for the token", func(t *testing.T) {
		tab := tab.For(t)
		awaitText(tab, "#state", "Needs the token")
		enter(tab, "token", token)
		tab.Do(chromedp.Click(chromedp.CSS("#unlock button")))
		awaitText(tab, "#state", "Live")
	})
	t.Run("it marks a mistake, and says why an event does not match", func(t *testing.T) {
		tab := tab.For(t)
		enter(tab, "where", "name = '😀' and total == 1")
		enter(tab, "attributes", "orders//")
		awaitText(tab, "#where-note mark", "=")
		awaitText(tab, "#attributes-note", "orders//")
		enter(tab, "attributes", "orders")
		enter(tab, "where", "total > 200")
		awaitText(tab, "#verdict", "total > 200: total is 120")
	})
	t.Run("it publishes, and shows what matches as text", func(t *testing.T) {
		tab := tab.For(t)
		const markup = `<img src=x onerror=alert(1)><b>bold</b>`
		s.post("orders", `{"total": 1}`, withToken)
		enter(tab, "attributes", `orders/"<i>"`)
		enter(tab, "payload", `{"total": 300, "note": "`+markup+`"}`)
		tab.Do(chromedp.Click(chromedp.CSS("#publish")))
		awaitText(tab, "#events", markup)
		tab.Shows("#events", "<i>")
		if n := browsertest.Evaluate[int](tab, `document.querySelectorAll("#events img, #events i, #events pre b, #events li + li").length`); n > 0 {
			t.Errorf("%d elements come from markup, or from an event that does not match", n)
		}
	})
	t.Run("it resumes a stream that is cut", func(t *testing.T) {
		tab := tab.For(t)
		s.CloseClientConnections()
		serveNode(t, s.node).post("orders", `{"total": 400}`)
		awaitText(tab, "#events", "400")
		tab.Shows("#count", "2 events")
	})
	t.Run("a page of another origin gets in only if it is listed", func(t *testing.T) {
		tab := tab.For(t)
		shop := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("<title>Shop</title>")) }))
		defer shop.Close()
		unlisted, listed := serveNode(t, s.node), serveNode(t, s.node, WithToken(token), WithOrigins(shop.URL))
		witness := unlisted.get("filter=shop")
		tab.Do(chromedp.Navigate(shop.URL))
		browsertest.Evaluate[bool](tab, strings.NewReplacer("UNLISTED", unlisted.URL, "LISTED", listed.URL, "TOKEN", token).Replace(`(async () => {
			await fetch("UNLISTED/v1/events?attributes=shop", {method: "POST", mode: "no-cors", body: "unlisted"});
			await new Promise(refused => new EventSource("UNLISTED/v1/events?filter=shop").onerror = refused);
			const source = new EventSource("LISTED/v1/events?filter=shop&access_token=TOKEN");
			source.onmessage = e => document.title = JSON.parse(e.data).payload;
			await new Promise(ready => source.onopen = ready);
			await fetch("LISTED/v1/events?attributes=shop", {method: "POST", headers: {Authorization: "Bearer TOKEN", "Idempotency-Key": "k"}, body: "listed"});
		})(), true`))
		awaitText(tab, "title", "listed")
		witness.gives("listed")
	})
}
