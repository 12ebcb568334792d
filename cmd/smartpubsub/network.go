package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

// optionFlag adds a flag to a command that starts a Node, and returns what turns
// the flag's value into options. An error from that is bad input.
type optionFlag func(cmd *cobra.Command) func() ([]smartpubsub.Option, error)

var optionFlags []optionFlag

// registerOptionFlag adds a flag to the node command and every client. Call it
// from init.
func registerOptionFlag(flag optionFlag) { optionFlags = append(optionFlags, flag) }

// networkFlags are those of every command that joins a network.
type networkFlags struct {
	bootstrap   []string
	network     string
	pskFile     string
	record      string
	tracking    bool
	joinTimeout time.Duration
	logLevel    string
	logFormat   string
	more        []func() ([]smartpubsub.Option, error)
}

func addNetworkFlags(cmd *cobra.Command, logLevel string) *networkFlags {
	f, set := &networkFlags{}, cmd.Flags()
	set.StringArrayVar(&f.bootstrap, "bootstrap", nil, "`ADDR` of a node to join through, as that node printed it; may be repeated")
	set.StringVar(&f.network, "network", "default", "`NAME` of the network; networks with different names never mix")
	set.StringVar(&f.pskFile, "psk", "", "`FILE` with the pre-shared key of a private network")
	set.StringVar(&f.record, "record", "", "write a recording for viz to `PATH`, a new file or a directory")
	set.BoolVar(&f.tracking, "tracking", true, "tracked delivery; with --tracking=false, a separate network that may lose events")
	set.DurationVar(&f.joinTimeout, "join-timeout", 5*time.Second, "how long to try the bootstrap peers; 0 is for ever")
	set.StringVar(&f.logLevel, "log-level", logLevel, "`LEVEL` to log from: debug, info, warn or error")
	set.StringVar(&f.logFormat, "log-format", "text", "`FORMAT` of the log: text or json")
	completeWith(cmd, "log-level", "debug", "info", "warn", "error")
	completeWith(cmd, "log-format", "text", "json")
	for _, add := range optionFlags {
		f.more = append(f.more, add(cmd))
	}
	return f
}

// completeWith has the shell offer the values of a flag.
func completeWith(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

// settings are networkFlags, checked and read.
type settings struct {
	bootstrap   []peer.AddrInfo
	network     string
	psk         []byte
	record      string
	joinTimeout time.Duration
	// impatient is unset only for a node that listens, whose user did not choose the time to join in.
	impatient bool
	logger    *slog.Logger
	options   []smartpubsub.Option // all but the bootstrap peers
}

// read is the one place where flags become the options of a Node.
func (f *networkFlags) read(log io.Writer) (s settings, err error) {
	s.network, s.record, s.impatient = f.network, f.record, true
	if s.joinTimeout = f.joinTimeout; s.joinTimeout < 0 {
		return s, badInputf("--join-timeout %v: it can't be negative", s.joinTimeout)
	}
	if err := p2p.CheckNetwork(f.network); err != nil {
		return s, badInputf("--network: %w", err)
	}
	if s.bootstrap, err = parsePeers("--bootstrap", f.bootstrap); err != nil {
		return s, err
	}
	if s.psk, err = readPSK(f.pskFile); err != nil {
		return s, err
	}
	if s.logger, err = f.newLogger(log); err != nil {
		return s, err
	}
	s.options = []smartpubsub.Option{
		smartpubsub.WithNetwork(f.network), smartpubsub.WithTracking(f.tracking), smartpubsub.WithLogger(s.logger),
	}
	for _, more := range f.more {
		options, err := more()
		if err != nil {
			return s, badInput(err)
		}
		s.options = append(s.options, options...)
	}
	return s, nil
}

func (f *networkFlags) newLogger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(f.logLevel)) != nil {
		return nil, badInputf("--log-level %q: use debug, info, warn or error", f.logLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); f.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, badInputf("--log-format %q: use text or json", f.logFormat)
}

var errNotJoined = errors.New("not joined")

// join waits for the node to join its network, for the time that the flags allow.
func (s settings) join(ctx context.Context, node *smartpubsub.Node) error {
	if s.joinTimeout == 0 {
		return node.Join(ctx)
	}
	limited, cancel := context.WithTimeout(ctx, s.joinTimeout)
	defer cancel()
	err := node.Join(limited)
	waited := s.joinTimeout
	if stillTrying(err) && !s.impatient {
		// Finding out that a firewall drops the peers' dials takes 10 seconds.
		const grace = 15 * time.Second
		longer, cancel := context.WithTimeout(ctx, grace)
		defer cancel()
		err, waited = node.Join(longer), waited+grace
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		why := strings.TrimSuffix(err.Error(), fmt.Sprintf(" (%v)", context.DeadlineExceeded))
		if stillTrying(err) {
			why = fmt.Sprintf("joining the network: too slow an answer through %v; try a longer --join-timeout", s.bootstrap)
		}
		return fmt.Errorf("%w after %v: %s", errNotJoined, waited, why)
	}
	return err
}

// stillTrying reports whether Join ran out of time before any attempt had failed.
func stillTrying(err error) bool { return errors.Unwrap(err) == context.DeadlineExceeded }
