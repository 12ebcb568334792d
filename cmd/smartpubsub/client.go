package main

import (
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
)

// addClientFlags gives cmd the flags that connect needs.
func addClientFlags(cmd *cobra.Command) *networkFlags { return addNetworkFlags(cmd, "error") }

// client is a Node that has joined a network, and owns its host.
type client struct {
	*smartpubsub.Node
	host host.Host
}

// connect starts a client, which listens on nothing, and waits until it has joined.
func (f *networkFlags) connect(cmd *cobra.Command, more ...smartpubsub.Option) (*client, error) {
	s, err := f.read(cmd.ErrOrStderr())
	if err != nil {
		return nil, err
	}
	if len(s.bootstrap) == 0 {
		return nil, badInputf("--bootstrap is missing; give an address that 'smartpubsub node' printed")
	}
	h, err := newHost(s.psk)
	if err != nil {
		return nil, err
	}
	own := []smartpubsub.Option{smartpubsub.WithClientMode(), smartpubsub.WithBootstrap(s.bootstrap...)}
	node, err := smartpubsub.New(h, slices.Concat(s.options, own, more)...)
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	c := &client{node, h}
	if err := s.join(cmd.Context(), node); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// close has nothing to report: a client keeps no state.
func (c *client) close() {
	_ = c.Close()
	_ = c.host.Close()
}
