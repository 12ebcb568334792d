package node

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

const maxStatusBytes = 256 << 20

// NewStatusCommand returns the command status, which shows what a running node reports.
func NewStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status HOST:PORT",
		Short:   "Show a node's peers, trees, filters and backlog",
		Long:    "Show the peers, trees, filters and backlog of the node that runs with --metrics HOST:PORT.",
		Example: "  smartpubsub status 127.0.0.1:9100",
		Args:    cli.Args("[HOST:PORT]"),
	}
	asJSON := cmd.Flags().Bool("json", false, "print the status as JSON")
	address := cmd.Flags().String("metrics", "", "the node's `HOST:PORT`, in place of the argument")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *address != "" {
			args = append(args, *address)
		}
		if len(args) != 1 {
			return cli.BadInputf("give one HOST:PORT, that of a node's --metrics")
		}
		status, err := fetchStatus(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.WriteJSON(cmd.OutOrStdout(), status)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), formatStatus(status))
		return err
	}
	return cmd
}

func fetchStatus(ctx context.Context, address string) (status smartpubsub.Status, err error) {
	address = strings.TrimSuffix(strings.TrimPrefix(address, "http://"), "/")
	if err := checkHostPort(address); err != nil {
		return status, cli.BadInput(err)
	}
	host, port, _ := net.SplitHostPort(address)
	target := url.URL{Scheme: "http", Host: net.JoinHostPort(cmp.Or(host, "localhost"), port), Path: statusPath}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return status, cli.BadInput(err)
	}
	request.Close = true
	response, err := (&http.Client{Timeout: 2 * statusTimeout}).Do(request)
	if err != nil {
		return status, fmt.Errorf("no node answers at %s; check that it runs with --metrics: %w", address, errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		why, _ := io.ReadAll(io.LimitReader(response.Body, 200)) // as much as there is
		return status, fmt.Errorf("%s answers %s: %q", &target, response.Status, strings.TrimSpace(string(why)))
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxStatusBytes)).Decode(&status); err != nil || status.ID == "" {
		return status, fmt.Errorf("%s is not the status of a node; give the address of a node's --metrics", &target)
	}
	return status, nil
}

func formatStatus(s smartpubsub.Status) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(name, format string, args ...any) {
		_, _ = fmt.Fprintf(table, "%s\t%s\n", cli.Printable(name), cli.Printable(fmt.Sprintf(format, args...)))
	}
	state, c := "joined", s.Counters
	if !s.Joined {
		state = "not joined yet"
	}
	if s.Client {
		state += ", as a client"
	}
	row("node", "%s", s.ID)
	row("network", "%s, %s", s.Network, state)
	row("events", "%d copies received, %d sent", c.Received, c.Sent)
	row("traffic", "%v received, %v sent", new(cli.Size(s.BytesReceived)), new(cli.Size(s.BytesSent)))
	row("trouble", "%d malformed, %d badly signed, %d refused, %d drops, %d queue overflows, %d catch-ups",
		c.Malformed, c.BadSignatures, c.Refused, c.Dropped, s.QueueOverflows, c.CatchUps)
	row("peers", "%d in the routing table, %d linked, %d clients connected", s.KnownPeers, len(s.Peers), s.Clients)
	for _, id := range slices.SortedFunc(slices.Values(s.Peers), func(a, b peer.ID) int { return cmp.Compare(a.String(), b.String()) }) {
		row("", "%s", id)
	}
	row("logs", "%d with %v; %d have too few copies, %d are yet to be checked",
		s.Storage.Logs, new(cli.Size(s.Storage.Bytes)), s.Storage.UnderReplicated, s.Storage.Unchecked)
	row("trees", "%d", len(s.Trees))
	for _, t := range slices.SortedStableFunc(slices.Values(s.Trees), func(a, b smartpubsub.TreeStatus) int {
		return cmp.Or(cmp.Compare(a.Protocol, b.Protocol), cmp.Compare(a.Name, b.Name))
	}) {
		_, _ = fmt.Fprintf(table, "\n%s\n", cli.Printable(fmt.Sprintf("%s (%s)", t.Name, t.Protocol)))
		row("  role", "%s", cmp.Or(strings.Join(t.Roles, ", "), "leaf"))
		row("  backlog", "%d, with %v stored", t.Backlog, new(cli.Size(t.StoredBytes)))
		for _, n := range t.Neighbours {
			row("  "+n.Kind, "%s", n.Peer)
		}
		for _, filter := range t.Filters {
			row("  filter", "%s", filter)
		}
	}
	_ = table.Flush() // a Builder can't fail
	return text.String()
}
