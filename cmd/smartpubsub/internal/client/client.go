package client

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
)

// addClientFlags gives cmd the flags that connect needs.
func addClientFlags(cmd *cobra.Command) *peering.Flags { return peering.AddFlags(cmd, "error") }

// lostAfter is how many seconds a client may be without a peer before it says so.
const lostAfter = 3

// client is a Node that has joined a network, and owns its host.
type client struct {
	*smartpubsub.Node
	host host.Host
	cmd  *cobra.Command
	undo lifecycle.Cleanups
}

// connect starts a client, which listens on nothing, and waits until it has joined.
func connect(cmd *cobra.Command, f *peering.Flags, more ...smartpubsub.Option) (*client, error) {
	return connectAs(cmd, f, nil, more...)
}

// connectAs is connect with options for the host, such as its identity.
func connectAs(cmd *cobra.Command, f *peering.Flags, identity []libp2p.Option, more ...smartpubsub.Option) (*client, error) {
	s, err := f.Read(cmd.ErrOrStderr())
	if err != nil {
		return nil, err
	}
	if len(s.Bootstrap) == 0 {
		return nil, cli.BadInputf("--bootstrap is missing; give an address that 'smartpubsub node' printed, or set SMARTPUBSUB_BOOTSTRAP")
	}
	c := &client{cmd: cmd}
	if c.host, err = peering.NewHost(s.Psk, identity...); err != nil {
		return nil, err
	}
	c.undo.Add(c.host.Close)
	if c.Node, err = s.StartNode(c.host, &c.undo, append(more, smartpubsub.WithClientMode())...); err == nil {
		err = s.Join(cmd.Context(), c.Node)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	c.undo.Add(lifecycle.Background(c.watchContact))
	return c, nil
}

// watchContact lets the user tell a quiet network from a lost one.
func (c *client) watchContact(ctx context.Context) {
	alone := 0
	lifecycle.Every(ctx, time.Second, func() {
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
	if err := c.undo.Run(); err != nil {
		c.cmd.PrintErrln("warning:", cli.Printable(err.Error()))
	}
}

// connectDialable is connect for a publisher or a helper, whom others must dial.
func connectDialable(cmd *cobra.Command, f *peering.Flags, listenFlag []string, more ...smartpubsub.Option) (*client, error) {
	s, err := f.Read(cmd.ErrOrStderr())
	if err != nil {
		return nil, err
	}
	s.StrictTimeout = cmd.Flags().Changed("join-timeout")
	addresses, err := peering.ParseOwnAddresses("--listen", listenFlag, s.Psk != nil)
	if err != nil {
		return nil, err
	}
	c := &client{cmd: cmd}
	if c.host, err = peering.NewHost(s.Psk); err != nil {
		return nil, err
	}
	c.undo.Add(c.host.Close)
	if _, err = peering.Listen(c.host, addresses, nil, s.Logger); err == nil {
		c.Node, err = s.StartNode(c.host, &c.undo, more...)
	}
	if err == nil {
		err = s.Join(cmd.Context(), c.Node)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}
