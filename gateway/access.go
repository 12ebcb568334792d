package gateway

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

const tokenParameter = "access_token"

// checkAddress keeps a gateway without a token to its own machine. On loopback it also
// checks the host name: a page whose own name has been pointed at loopback counts as the
// same origin to a browser, and only that name gives it away.
func (g *Gateway) checkAddress(r *http.Request) error {
	local, known := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	tcp, isTCP := local.(*net.TCPAddr)
	switch {
	case !known || local.Network() == "unix":
		return nil // The request is the program's own, or a file's permissions guard it.
	case !isTCP || !tcp.IP.IsLoopback():
		if g.authorized == nil {
			return problemf(http.StatusForbidden, "a gateway without a token serves only loopback")
		}
	case !g.knowsHost(r.Host):
		return problemf(http.StatusForbidden, "the host name %.80q is not this gateway's; use localhost, or list it as an origin (--http-origin)", r.Host)
	}
	return nil
}

func (g *Gateway) knowsHost(hostPort string) bool {
	name := strings.TrimSuffix(strings.ToLower((&url.URL{Host: hostPort}).Hostname()), ".")
	if ip, err := netip.ParseAddr(name); err == nil && (ip.IsLoopback() || ip.IsUnspecified()) {
		return true
	}
	return name == "localhost" || slices.ContainsFunc(g.origins, func(origin string) bool {
		u, err := url.Parse(origin)
		return err == nil && u.Host != "" && u.Hostname() == name
	})
}

// checkOrigin refuses the pages of other origins, and lets those that are listed read the
// answer. Leaving out that permission would not do: a form can post without it.
func (g *Gateway) checkOrigin(answer http.Header, r *http.Request) error {
	answer.Add("Vary", "Origin")
	origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	_, host, _ := strings.Cut(origin, "://")
	switch {
	case origin == "" && (site == "cross-site" || site == "same-site"):
		return problemf(http.StatusForbidden, "a page of another origin has made this request without naming itself")
	case origin == "":
	case slices.Contains(g.origins, origin) || slices.Contains(g.origins, "*"):
		answer.Set("Access-Control-Allow-Origin", origin)
		answer.Set("Access-Control-Expose-Headers", cursorHeader+", Retry-After")
	case site == "same-origin": // The browser knows, even if a proxy has changed the host.
	case site != "" || !strings.EqualFold(host, r.Host):
		return problemf(http.StatusForbidden, "the origin %.80q is not listed (--http-origin)", origin)
	}
	return nil
}

// answerPreflight needs no token, since a browser sends none with it.
func answerPreflight(x *exchange, methods string) {
	header := x.w.Header()
	header.Set("Allow", methods)
	header.Set("Access-Control-Allow-Methods", methods)
	header.Set("Access-Control-Allow-Headers", "Authorization, Cache-Control, Content-Type, Idempotency-Key, Last-Event-ID")
	header.Set("Access-Control-Max-Age", "600")
	x.w.WriteHeader(http.StatusNoContent)
	_ = x.send(nil) // If the client has gone, there is nobody to tell.
}

func (g *Gateway) checkToken(answer http.Header, r *http.Request) error {
	if g.authorized == nil || g.authorized(r) {
		return nil
	}
	answer.Set("WWW-Authenticate", "Bearer")
	if tokenOf(r) != "" {
		return problemf(http.StatusUnauthorized, "the token is wrong")
	}
	return problemf(http.StatusUnauthorized, "a token is needed, as 'Authorization: Bearer TOKEN' or in the parameter %s", tokenParameter)
}

func tokenOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	// A token has no space, so one here was a + of base64 that nobody escaped.
	return strings.ReplaceAll(r.URL.Query().Get(tokenParameter), " ", "+")
}
