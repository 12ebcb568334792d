package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/gateway"
)

const (
	// maxHeaderBytes has room for the longest expression, escaped, beside filters and a cursor.
	maxHeaderBytes = 128 << 10
	headerTimeout  = 10 * time.Second
	// httpTimeout is for an idle connection, and for what the gateway sets no deadline on.
	httpTimeout = time.Minute
	// spareConnections are beyond those of streams, so that a node full of them still takes events.
	spareConnections = 1024
	// httpGrace is how long a stopping node waits for events that are being published.
	httpGrace = 5 * time.Second
)

// httpServer serves a node's gateway.
type httpServer struct {
	*httpSettings
	listener net.Listener
	server   *http.Server
	log      *slog.Logger
}

// listen takes the port early, so that a node which can't have it fails before any peer
// relies on it.
func (s *httpSettings) listen(ctx context.Context, log *slog.Logger) (*httpServer, error) {
	config := net.ListenConfig{Control: dropSilentClients}
	config.SetMultipathTCP(false) // Its sockets lack the option that dropSilentClients sets.
	listener, err := config.Listen(ctx, "tcp", s.address.String())
	if err != nil {
		return nil, fmt.Errorf("--http: %w", err)
	}
	return &httpServer{httpSettings: s, listener: netutil.LimitListener(listener, s.connections), log: log, server: &http.Server{
		TLSConfig: s.tls, MaxHeaderBytes: maxHeaderBytes, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout, IdleTimeout: httpTimeout,
		HTTP2: &http.HTTP2Config{WriteByteTimeout: httpTimeout},
	}}, nil
}

func (h *httpServer) serve(node *smartpubsub.Node) {
	g := gateway.New(node, h.options...)
	h.server.Handler = g
	h.server.RegisterOnShutdown(g.Close)
	scheme, serve := "http", h.server.Serve
	if h.tls != nil {
		scheme, serve = "https", func(l net.Listener) error { return h.server.ServeTLS(l, "", "") }
	} else if !h.address.IP.IsLoopback() {
		h.log.Warn("the token and the events cross the network unencrypted; add --http-cert and --http-key")
	}
	h.log.Info("serving HTTP", "url", scheme+"://"+h.listener.Addr().String())
	go func() {
		if err := serve(h.listener); !errors.Is(err, http.ErrServerClosed) {
			h.log.Error("no longer serving HTTP", "error", err)
		}
	}()
}

// close cuts the streams, whose readers resume elsewhere. It may be called again.
func (h *httpServer) close() {
	ctx, cancel := context.WithTimeout(context.Background(), httpGrace)
	defer cancel()
	if h.server.Shutdown(ctx) != nil {
		_ = h.server.Close() // It fails only on the listener, which is closed already.
	}
	_ = h.listener.Close() // The server has closed it, if it ever served.
}
