package gateway

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"golang.org/x/sync/semaphore"

	"github.com/smartpubsub/smartpubsub"
)

// Gateway serves a node over HTTP. Its methods are safe for concurrent use.
type Gateway struct {
	config
	node    *smartpubsub.Node
	mistake error // in the arguments of New

	filters *semaphore.Weighted // of open streams
	bodies  *semaphore.Weighted // their bytes

	open  context.Context // ends with Close
	close context.CancelFunc
}

// New returns a gateway to the node. If an option is mistaken, every request gets 503 with
// the cause; Check finds that beforehand. To serve it below a path, use http.StripPrefix.
//
// It sets its own deadlines for bodies and answers, in place of the server's. The limits
// on headers and connections are the server's to set.
func New(node *smartpubsub.Node, options ...Option) *Gateway {
	g := &Gateway{node: node, bodies: semaphore.NewWeighted(maxBodyBytes)}
	if g.config, g.mistake = newConfig(options); node == nil {
		g.mistake = errors.New("the node is nil")
	}
	g.filters = semaphore.NewWeighted(int64(g.maxFilters))
	g.open, g.close = context.WithCancel(context.Background())
	return g
}

// Close cuts the open streams and refuses further ones, so that their readers resume
// elsewhere. Give it to http.Server.RegisterOnShutdown, since Shutdown would wait for
// them for ever. Publishing goes on, and the node stays open.
func (g *Gateway) Close() { g.close() }

// A route answers one method on one path. It returns an error only if it has written nothing.
type route struct {
	method, path string
	// parameters are all that it takes. Any other is a mistake, since a misspelt "where"
	// must not let everything through.
	parameters []string
	public     bool // it needs no token, and a link from any page may lead to it
	serve      func(*Gateway, *exchange) error
}

var routes = []route{
	{http.MethodGet, "/", nil, true, (*Gateway).servePage},
	{http.MethodGet, "/v1/openapi.json", nil, true, (*Gateway).serveDescription},
	{http.MethodGet, "/v1/events", []string{"filter", "where", "since", "last", "until", "after"}, false, (*Gateway).subscribe},
	{http.MethodPost, "/v1/events", []string{"attributes"}, false, (*Gateway).publish},
	{http.MethodPost, "/v1/match", []string{"filter", "where", "attributes"}, false, (*Gateway).match},
}

// ServeHTTP implements http.Handler.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	x := &exchange{gateway: g, w: w, r: r, control: http.NewResponseController(w)}
	defer x.releaseBody()
	x.liftWriteDeadline()
	if err := g.dispatch(x); err != nil {
		x.fail(err)
	}
}

func (g *Gateway) dispatch(x *exchange) error {
	if g.mistake != nil {
		return problemf(http.StatusServiceUnavailable, "the gateway is set up wrongly: %v", g.mistake)
	}
	if err := g.checkAddress(x.r); err != nil {
		return err
	}
	foreign := g.checkOrigin(x.w.Header(), x.r)
	to, methods := findRoute(x.r)
	switch {
	case to != nil && to.public:
		return to.serve(g, x)
	case foreign != nil:
		return foreign
	case methods == "":
		return problemf(http.StatusNotFound, "there is no %.80q here; /v1/openapi.json lists the routes", x.r.URL.Path)
	case x.r.Method == http.MethodOptions:
		answerPreflight(x, methods)
		return nil
	case to == nil:
		x.w.Header().Set("Allow", methods)
		return problemf(http.StatusMethodNotAllowed, "%s takes %s", x.r.URL.Path, methods)
	}
	if err := g.checkToken(x.w.Header(), x.r); err != nil {
		return err
	}
	var err error
	if x.query, err = parseQuery(x.r.URL.RawQuery, to.parameters); err != nil {
		return err
	}
	return to.serve(g, x)
}

// findRoute also returns the methods that the path takes.
func findRoute(r *http.Request) (found *route, methods string) {
	var all []string
	for i, candidate := range routes {
		// StripPrefix takes the first slash too, if the prefix ends in one.
		if candidate.path[1:] != strings.TrimPrefix(r.URL.Path, "/") {
			continue
		}
		all = append(all, candidate.method)
		if r.Method == candidate.method || r.Method == http.MethodHead && candidate.public {
			found = &routes[i]
		}
	}
	return found, strings.Join(all, ", ")
}
