package main

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
)

// addClientFlags gives cmd the flags that connect needs.
func addClientFlags(cmd *cobra.Command) *networkFlags { return addNetworkFlags(cmd, "error") }

// lostAfter is how many seconds a client may be without a peer before it says so.
const lostAfter = 3

// client is a Node that has joined a network, and owns its host.
type client struct {
	*smartpubsub.Node
	host host.Host
	cmd  *cobra.Command
	undo cleanups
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
	c := &client{cmd: cmd}
	if c.host, err = newHost(s.psk); err != nil {
		return nil, err
	}
	c.undo.add(c.host.Close)
	if c.Node, err = s.startNode(c.host, &c.undo, append(more, smartpubsub.WithClientMode())...); err == nil {
		err = s.join(cmd.Context(), c.Node)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	c.undo.add(background(c.watchContact))
	return c, nil
}

// watchContact lets the user tell a quiet network from a lost one.
func (c *client) watchContact(ctx context.Context) {
	alone := 0
	every(ctx, time.Second, func() {
		if len(c.host.Network().Peers()) == 0 {
			if alone++; alone == lostAfter {
				c.cmd.PrintErrln("lost contact with the network; still trying")
			}
			return
		}
		if alone >= lostAfter {
			c.cmd.PrintErrln("in contact with the network again")
		}
		alone = 0
	})
}

// close only warns of a failure, since the client's work is done by then.
func (c *client) close() {
	if err := c.undo.run(); err != nil {
		c.cmd.PrintErrln("warning:", printable(err.Error()))
	}
}
