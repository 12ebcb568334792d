package gateway

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/smartpubsubtest"
)

const (
	token     = "s3cret+/="
	withToken = "Authorization: Bearer " + token
)

func TestOnlyWhoIsAdmittedReadsOrPublishes(t *testing.T) {
	t.Parallel()
	node := smartpubsubtest.Network(t, 1)[0]
	open, locked := serveNode(t, node, WithOrigins("HTTPS://Shop.example:443/")), serveNode(t, node, WithToken(token))
	anyOrigin := serveNode(t, node, WithToken(token), WithOrigins("*"))
	witness := open.get("filter=a")
	for _, c := range []struct {
		site    site
		status  int
		query   string
		headers []string
	}{
		{locked, 401, "", nil},
		{locked, 401, "", []string{withToken + "x"}},
		{locked, 401, "", []string{"Authorization: Basic " + token}},
		{locked, 401, "&access_token=", nil},
		{locked, 403, "", []string{withToken, "Origin: https://other.example"}},
		{locked, 403, "", []string{withToken, "Host: other.example"}},
		{anyOrigin, 401, "", []string{"Origin: https://other.example"}},
		{anyOrigin, 403, "", []string{withToken, "Host: other.example"}},
		{open, 403, "", []string{"Origin: https://other.example"}},
		{open, 403, "", []string{"Origin: http://shop.example"}},
		{open, 403, "", []string{"Origin: https://shop.example.other.example"}},
		{open, 403, "", []string{"Origin: http://127.0.0.1:1"}},
		{open, 403, "", []string{"Origin: null"}},
		{open, 403, "", []string{"Sec-Fetch-Site: cross-site"}},
		{open, 403, "", []string{"Host: other.example", "Origin: http://other.example", "Sec-Fetch-Site: same-origin"}},
		{open, 403, "", []string{"Host: localhost.other.example"}},
		{open, 403, "", []string{"Host: 127.0.0.1.other.example"}},

		{locked, 200, "", []string{withToken}},
		{locked, 200, "&access_token=" + token, nil},
		{anyOrigin, 200, "", []string{withToken, "Origin: https://other.example"}},
		{open, 200, "", []string{"Origin: " + open.URL}},
		{open, 200, "", []string{"Origin: https://shop.example", "Sec-Fetch-Site: cross-site"}},
		{open, 200, "", []string{"Host: shop.example"}},
		{open, 200, "", []string{"Host: LocalHost:8080"}},
		{open, 200, "", []string{"Host: [::1]:8080"}},
	} {
		payload := http.StatusText(c.status)
		c.site.do(c.status, "POST /v1/events?attributes=a"+c.query, payload, c.headers...)
		c.site.do(c.status, "POST /v1/match?attributes=a"+c.query, "", c.headers...)
		r := c.site.do(c.status, "GET /v1/events?filter=a"+c.query, "", c.headers...)
		if c.status == http.StatusOK {
			witness.gives(payload) // A refused one would have come before it.
		} else if allowed := r.Header.Get("Access-Control-Allow-Origin"); allowed != "" && c.site != anyOrigin {
			t.Errorf("%v: %s may read the answer", c.headers, allowed)
		}
	}
	locked.do(http.StatusOK, "GET /", "", "Sec-Fetch-Site: cross-site")
	locked.do(http.StatusOK, "GET /v1/openapi.json", "")
	open.do(http.StatusForbidden, "GET /", "", "Host: other.example")
	locked.do(http.StatusForbidden, "OPTIONS /v1/events", "", "Origin: https://other.example")
	anyOrigin.do(http.StatusNoContent, "OPTIONS /v1/events", "", "Origin: https://other.example")
}

func TestAnAddressOtherThanLoopbackNeedsAToken(t *testing.T) {
	t.Parallel()
	node := smartpubsubtest.Network(t, 1)[0]
	// Nothing listens there: the request only says that it came in that way.
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.ParseIP("192.0.2.1")})
	for g, want := range map[*Gateway]int{New(node): 403, New(node, WithToken(token)): 200} {
		r, w := httptest.NewRequestWithContext(ctx, "POST", "http://pubsub.example/in/v1/events?attributes=a&access_token="+token, nil), httptest.NewRecorder()
		if http.StripPrefix("/in/", g).ServeHTTP(w, r); w.Code != want {
			t.Errorf("got %d %s, want %d", w.Code, w.Body, want)
		}
	}
}

func TestAMistakenOptionAdmitsNobody(t *testing.T) {
	t.Parallel()
	node := smartpubsubtest.Network(t, 1)[0]
	for cause, option := range map[string]Option{
		"one word": WithToken(""), "is nil": WithAuthorization(nil), "the least is 1": WithMaxFilters(0),
		"write a scheme": WithOrigins("shop.example"), "/cart": WithOrigins("https://shop.example/cart"),
		"* lets in": WithOrigins("*"), "null lets in": WithOrigins("null"),
	} {
		p := next[problem](serveNode(t, node, option).do(http.StatusServiceUnavailable, "POST /v1/events?attributes=a", ""))
		if err := Check(option); err == nil || !strings.Contains(p.Detail, cause) {
			t.Errorf("got %v and %q, want %q", err, p.Detail, cause)
		}
	}
}
