package peering

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

// Flags are the flags of every command that joins a network. A new one is a
// field here, a line in AddFlags, and an option in Flags.Read.
type Flags struct {
	Bootstrap   []string
	network     string
	pskFile     string
	record      string
	Tracking    bool
	joinTimeout time.Duration
	logLevel    string
	logFormat   string
	Vitis       bool
}

// AddFlags gives cmd the flags. logLevel is the default of --log-level.
func AddFlags(cmd *cobra.Command, logLevel string) *Flags {
	f, set := &Flags{}, cmd.Flags()
	set.StringArrayVar(&f.Bootstrap, "bootstrap", strings.Fields(os.Getenv("SMARTPUBSUB_BOOTSTRAP")), "`ADDR` of a node to join through, as that node printed it; may be repeated (or $SMARTPUBSUB_BOOTSTRAP)")
	set.StringVar(&f.network, "network", cmp.Or(os.Getenv("SMARTPUBSUB_NETWORK"), "default"), "`NAME` of the network; networks with different names never mix (or $SMARTPUBSUB_NETWORK)")
	set.StringVar(&f.pskFile, "psk", os.Getenv("SMARTPUBSUB_PSK"), "`FILE` with the pre-shared key of a private network (or $SMARTPUBSUB_PSK)")
	set.StringVar(&f.record, "record", "", "write a recording for viz to `PATH`, a new file or a directory")
	set.BoolVar(&f.Tracking, "tracking", true, "tracked delivery; with --tracking=false, a separate network that may lose events")
	set.BoolVar(&f.Vitis, "vitis", false, "route by topic over Vitis, which has few relays and no log; all nodes and clients need it")
	set.DurationVar(&f.joinTimeout, "join-timeout", 5*time.Second, "how long to try the bootstrap peers; 0 is for ever")
	set.StringVar(&f.logLevel, "log-level", logLevel, "`LEVEL` to log from: debug, info, warn or error")
	set.StringVar(&f.logFormat, "log-format", "text", "`FORMAT` of the log: text or json")
	cli.CompleteWith(cmd, "log-level", "debug", "info", "warn", "error")
	cli.CompleteWith(cmd, "log-format", "text", "json")
	return f
}

// Settings are Flags, checked and read.
type Settings struct {
	Bootstrap   []peer.AddrInfo
	Network     string
	Psk         []byte
	record      string
	joinTimeout time.Duration
	// StrictTimeout makes join give up after joinTimeout, with no grace period. A node that
	// listens unsets it unless the user gave --join-timeout, since it also has to
	// find out whether peers can dial it.
	StrictTimeout bool
	Logger        *slog.Logger
	Options       []smartpubsub.Option // all but the bootstrap peers
}

// Read is the one place where flags become the options of a Node.
func (f *Flags) Read(log io.Writer) (s Settings, err error) {
	s.Network, s.record, s.StrictTimeout = f.network, f.record, true
	if s.joinTimeout = f.joinTimeout; s.joinTimeout < 0 {
		return s, cli.BadInputf("--join-timeout %v: it can't be negative", s.joinTimeout)
	}
	if err := p2p.CheckNetwork(f.network); err != nil {
		return s, cli.BadInputf("--network: %w", err)
	}
	if s.Bootstrap, err = ParsePeers("--bootstrap", f.Bootstrap); err != nil {
		return s, err
	}
	if s.Psk, err = readPSK(f.pskFile); err != nil {
		return s, err
	}
	if s.Logger, err = f.newLogger(log); err != nil {
		return s, err
	}
	s.Options = []smartpubsub.Option{
		smartpubsub.WithNetwork(f.network), smartpubsub.WithTracking(f.Tracking), smartpubsub.WithLogger(s.Logger),
	}
	if f.Vitis {
		s.Options = append(s.Options, smartpubsub.WithVitis())
	}
	return s, nil
}

func (f *Flags) newLogger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(f.logLevel)) != nil {
		return nil, cli.BadInputf("--log-level %q: use debug, info, warn or error", f.logLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); f.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, cli.BadInputf("--log-format %q: use text or json", f.logFormat)
}
