package p2p

import (
	"context"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	quicgo "github.com/quic-go/quic-go"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// quicHost returns a host and its socket, whose closing no peer is told of.
func quicHost(t *testing.T, addr string, options ...libp2p.Option) (h host.Host, socket *net.UDPConn) {
	listen := quicreuse.OverrideListenUDP(func(network string, at *net.UDPAddr) (_ net.PacketConn, err error) {
		socket, err = net.ListenUDP(network, at)
		return socket, err
	})
	// The host does not close a manager that it is given.
	manager := func(reset quicgo.StatelessResetKey, token quicgo.TokenGeneratorKey) *quicreuse.ConnManager {
		m := must(quicreuse.NewConnManager(reset, token, listen))
		t.Cleanup(func() { _ = m.Close() })
		return m
	}
	h = must(libp2p.New(append(options,
		libp2p.ListenAddrStrings(addr), libp2p.DisableMetrics(), libp2p.Transport(quic.NewTransport), libp2p.QUICReuse(manager))...))
	t.Cleanup(func() { _ = h.Close() })
	return h, socket
}

// causes is a log that passes on why each link broke.
type causes struct {
	slog.Handler
	found chan string
}

func (causes) Enabled(context.Context, slog.Level) bool { return true }

func (c causes) Handle(_ context.Context, r slog.Record) error {
	for a := range r.Attrs {
		if a.Key == "cause" && len(c.found) == 0 {
			c.found <- a.Value.String()
		}
	}
	return nil
}

func TestOnePingRevealsThatAPeerHasRestartedOverQUIC(t *testing.T) {
	const anyPort = "/ip4/127.0.0.1/udp/0/quic-v1"
	log := causes{slog.DiscardHandler, make(chan string, 1)}
	stays, _ := quicHost(t, anyPort)
	dies, socket := quicHost(t, anyPort)
	a := start(t, stays, Config{Logger: slog.New(log)}, func(n *node) { n.timeouts.sweep = time.Hour })
	b := start(t, dies, clientVia(stays)).joined()
	// Any larger packet would be answered too. So QUIC's probes for a packet size are
	// used up, and the connection is left idle, with nothing to send again.
	for i := range uint32(100) {
		a.deliver(b, i)
	}
	time.Sleep(200 * time.Millisecond)
	key, addr := dies.Peerstore().PrivKey(b.Self()), dies.Addrs()[0]
	_ = socket.Close()
	_ = dies.Close()
	quicHost(t, addr.String(), libp2p.Identity(key))

	a.on(func() { a.Send(b.Self(), &wire.Message{Body: &wire.Message_Link{Link: &wire.Link{Ping: true}}}) })
	if cause := await(t, "the link to break", log.found); cause != "received a stateless reset" {
		t.Errorf("the link broke only with %q", cause)
	}
}

func TestAPeerThatComesBackOnANewConnectionIsNotAnsweredOnTheDeadOne(t *testing.T) {
	// No other timeout ends the old connection.
	muxer := *yamux.DefaultTransport
	muxer.EnableKeepAlive = false
	var c faultyProxy
	a := start(t, c.newHost(t, libp2p.Muxer(yamux.ID, &muxer)), Config{}, func(n *node) {
		n.timeouts.roundTrip, n.timeouts.superseded = time.Hour, time.Nanosecond
	})
	b := start(t, newHost(t), clientVia(a.host)).joined()
	a.deliver(b, 1)
	key := b.host.Peerstore().PrivKey(b.Self())
	c.cut()
	_ = b.host.Close()
	c.mend()

	again := start(t, newHost(t, libp2p.Identity(key)), clientVia(a.host)).joined()
	a.awaitBreaks(b.Self(), 1)
	// With so short a timeout a live connection may be closed too, so the message is
	// sent again after each break, as a protocol would.
	sentAfter := 0
	eventually(t, "the message arrives", func() bool {
		if breaks := a.breaks(b.Self()); breaks > sentAfter {
			sentAfter = breaks
			a.send(again, 2)
		}
		return len(again.from(a.Self())) > 0
	})
}
