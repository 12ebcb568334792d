package node

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

type nodeFlags struct {
	*peering.Flags
	listen, announce, relays []string
	relayService             bool
	data, metrics            string
	replicas                 int
	retention, stopTimeout   cli.Age
	retentionSize            cli.Size
	shortcuts, signSingly    bool
	memory                   cli.Size
	limits                   p2p.HostLimits
	http                     httpFlags
}

// NewCommand returns the command node, which runs a long-lived peer.
func NewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node",
		Short: "Run a long-lived peer",
		Long: `Run a long-lived peer. With no --bootstrap it starts a network. Once it has
joined, it prints its full addresses, one a line: give one to --bootstrap of
other commands. On Ctrl-C or SIGTERM it hands over its events, and exits; a
second signal cuts that short.`,
		Example: `  smartpubsub node
  smartpubsub node --http 127.0.0.1:8080
  smartpubsub node --listen /ip4/0.0.0.0/tcp/4001 --bootstrap $ADDR --data ./data --metrics 127.0.0.1:9100`,
		Args: cli.Args(),
	}
	f := &nodeFlags{Flags: peering.AddFlags(cmd, "info"), retention: cli.Age(24 * time.Hour), retentionSize: 256 << 20, stopTimeout: cli.Age(10 * time.Minute)}
	set := cmd.Flags()
	set.StringArrayVar(&f.listen, "listen", []string{"/ip4/127.0.0.1/tcp/0"}, "TCP or QUIC `MULTIADDR` to listen on; may be repeated")
	set.StringArrayVar(&f.announce, "announce", nil, "`MULTIADDR` to tell peers instead, such as a forwarded port; may be repeated")
	set.StringArrayVar(&f.relays, "relay", nil, "`ADDR` of a circuit relay through which peers can reach this node; may be repeated")
	set.BoolVar(&f.relayService, "relay-service", false, "be a circuit relay for others, with no limit on time or bytes")
	set.StringVar(&f.data, "data", "", "keep identity, events and peers in `DIR`, and not in memory alone")
	set.StringVar(&f.metrics, "metrics", "", "serve /metrics, /healthz and /status over HTTP at `HOST:PORT`")
	set.IntVar(&f.replicas, "replicas", backup.DefaultReplicas, "keep `F` backups, from 0 to 8: so many nodes may crash at once")
	set.Var(&f.retention, "retention", "keep events for this `DURATION`")
	set.Var(&f.retentionSize, "retention-size", "keep at most this `SIZE` of events: on disk, or in memory without --data")
	set.Var(&f.stopTimeout, "stop-timeout", "when asked to stop, hand over for at most this `DURATION`")
	set.BoolVar(&f.shortcuts, "shortcuts", true, "let events skip relays that have a single child")
	set.BoolVar(&f.signSingly, "sign-singly", false, "have all publishers sign each event by itself: slower, but peers of the first release that join later can read it")
	set.Var(&f.memory, "memory", "take as many clients as suit this `SIZE` of memory (default: the machine's or the container's)")
	set.IntVar(&f.limits.Clients, "max-clients", 0, "take at most `N` clients at once (default: one for each 512KiB of --memory)")
	set.IntVar(&f.limits.ClientsPerAddress, "max-clients-per-address", 0, "take at most `N` clients from one IPv4 address or IPv6 /64 (default: half of --max-clients)")
	set.IntVar(&f.limits.Servers, "max-servers", 0, "keep room for `N` connections beyond --max-clients, for other nodes (default: 512)")
	f.http.add(cmd)
	cobra.CheckErr(cmd.MarkFlagDirname("data"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		s, err := f.read(cmd)
		if err != nil {
			return err
		}
		return runServer(cmd.Context(), s, cmd.OutOrStdout())
	}
	return cmd
}

// nodeSettings are nodeFlags, checked and read.
type nodeSettings struct {
	peering.Settings
	listen, announce []multiaddr.Multiaddr
	relays           []peer.AddrInfo
	relayService     bool
	data, metrics    string
	stopTimeout      time.Duration
	limits           p2p.HostLimits
	http             *httpSettings // nil without --http
}

func (f *nodeFlags) read(cmd *cobra.Command) (s nodeSettings, err error) {
	s = nodeSettings{relayService: f.relayService, data: f.data, metrics: f.metrics, stopTimeout: time.Duration(f.stopTimeout)}
	if s.Settings, err = f.Read(cmd.ErrOrStderr()); err != nil {
		return s, err
	}
	s.StrictTimeout = cmd.Flags().Changed("join-timeout")
	if s.listen, err = peering.ParseOwnAddresses("--listen", f.listen, s.Psk != nil); err != nil {
		return s, err
	}
	if s.announce, err = peering.ParseOwnAddresses("--announce", f.announce, s.Psk != nil); err != nil {
		return s, err
	}
	if s.relays, err = peering.ParsePeers("--relay", f.relays); err != nil {
		return s, err
	}
	if s.metrics != "" {
		if err := checkHostPort(s.metrics); err != nil {
			return s, cli.BadInputf("--metrics %w", err)
		}
	}
	if s.http, err = f.http.read(cmd); err != nil {
		return s, err
	}
	if s.limits, err = f.readLimits(cmd); err != nil {
		return s, err
	}
	// The library checks these too, but only after the data directory is made.
	if f.replicas < 0 || f.replicas > 8 {
		return s, cli.BadInputf("--replicas %d: it must be from 0 to 8", f.replicas)
	}
	if least := cli.Size(2 * smartpubsub.MaxPayload); f.retentionSize < least {
		return s, cli.BadInputf("--retention-size %v: the least is %v", &f.retentionSize, &least)
	}
	s.Options = append(s.Options,
		smartpubsub.WithReplicas(f.replicas), smartpubsub.WithShortcuts(f.shortcuts),
		smartpubsub.WithRetention(time.Duration(f.retention), int64(f.retentionSize)))
	if f.signSingly {
		s.Options = append(s.Options, smartpubsub.WithSingleSignatures())
	}
	return s, nil
}

func (f *nodeFlags) readLimits(cmd *cobra.Command) (p2p.HostLimits, error) {
	for _, flag := range []string{"max-clients", "max-clients-per-address", "max-servers"} {
		if n, _ := cmd.Flags().GetInt(flag); cmd.Flags().Changed(flag) && (n < 1 || n > p2p.MaxHostLimit) {
			return f.limits, cli.BadInputf("--%s %d: it must be from 1 to %d", flag, n, p2p.MaxHostLimit)
		}
	}
	f.limits.Memory = int64(f.memory)
	limits, err := f.limits.Complete()
	if err != nil {
		return limits, cli.BadInputf("--memory: %w", err)
	}
	return limits, nil
}
