package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

const (
	statusPath = "/status"
	// statusTimeout is how long a node may take to answer before it counts as unhealthy.
	statusTimeout      = 3 * time.Second
	maxMonitorConns    = 64
	monitorConnTimeout = 15 * time.Second
)

// monitor serves a node's metrics, health and status.
type monitor struct {
	listener net.Listener
	registry *prometheus.Registry
	server   http.Server
	log      *slog.Logger
}

func checkHostPort(address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%.80q: write HOST:PORT, such as 127.0.0.1:9100", address)
	}
	return nil
}

// listenMonitor takes the port early, so that a node which can't have it fails
// before any peer relies on it.
func listenMonitor(address string, log *slog.Logger) (*monitor, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	m := &monitor{listener: netutil.LimitListener(listener, maxMonitorConns), registry: prometheus.NewRegistry(), log: log}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m, nil
}

func (m *monitor) serve(node *smartpubsub.Node) {
	withStatus := func(answer func(http.ResponseWriter, smartpubsub.Status)) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			ctx, cancel := context.WithTimeout(r.Context(), statusTimeout)
			defer cancel()
			if status, err := node.Status(ctx); err != nil {
				http.Error(w, "the node does not answer: "+err.Error(), http.StatusServiceUnavailable)
			} else {
				answer(w, status)
			}
		}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	mux.Handle("GET /healthz", withStatus(answerHealth))
	mux.Handle("GET /health", withStatus(answerHealth))
	mux.Handle("GET "+statusPath, withStatus(answerStatus))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintln(w, "smartpubsub node: see /metrics, /healthz and /status")
	})
	m.server.Handler = mux
	m.server.ReadTimeout, m.server.WriteTimeout = monitorConnTimeout, monitorConnTimeout
	m.server.ErrorLog = slog.NewLogLogger(m.log.Handler(), slog.LevelWarn)
	m.log.Info("serving metrics", "address", m.listener.Addr().String())
	go func() {
		if err := m.server.Serve(m.listener); !errors.Is(err, http.ErrServerClosed) {
			m.log.Error("no longer serving metrics", "error", err)
		}
	}()
}

func answerHealth(w http.ResponseWriter, status smartpubsub.Status) {
	if !status.Joined {
		http.Error(w, "not joined yet", http.StatusServiceUnavailable)
		return
	}
	if !status.Storage.HoldsShare {
		http.Error(w, fmt.Sprintf("still fetching its share of the logs; it has %d", status.Storage.Logs), http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ok")
}

func answerStatus(w http.ResponseWriter, status smartpubsub.Status) {
	w.Header().Set("Content-Type", "application/json")
	_ = cli.WriteJSON(w, withEmptyLists(status)) // it fails only if the client has gone
}

// withEmptyLists spares scripts a null where they expect a list.
func withEmptyLists(s smartpubsub.Status) smartpubsub.Status {
	s.Peers, s.Trees = orEmpty(s.Peers), orEmpty(s.Trees)
	return s
}

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func (m *monitor) close() error {
	err := m.server.Close()
	_ = m.listener.Close() // the server has closed it, if it ever served
	return err
}
