package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

const (
	nodes   = 6
	timeout = time.Minute
	// crashAt is the event before which the rendezvous of crashAttribute crashes.
	crashAt        = 3
	crashAttribute = "surf"
)

var (
	demoSubscribers = []struct{ name, filter string }{
		{"budget", "surf/price<=1500"},
		{"island", "surf/bali"},
		{"winter", "ski/price[500,900]"},
	}
	// The last event matches every filter. Since events keep their order, a
	// subscriber that has it has all that it will ever get.
	demoEvents = []struct{ attributes, payload string }{
		{"surf/bali/price=1050", "A week at Uluwatu"},
		{"surf/hawaii/price=2400", "North Shore in winter"},
		{"ski/alps/price=780", "Five days in Chamonix"},
		{"surf/portugal/price=690", "Ericeira by van"},
		{"surf/ski/bali/price=899", "Waves and snow, one ticket"},
	}
)

// NewCommand returns the command demo.
func NewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Start real peers on loopback, and show who gets what and why",
		Args:  cli.Args(),
	}
	page := cmd.Flags().String("html", "", "also write a page that replays the demo to `FILE`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
		defer cancel()
		if *page == "" {
			return runDemo(ctx, cmd.OutOrStdout(), nil)
		}
		if err := recordDemo(ctx, cmd.OutOrStdout(), *page); err != nil {
			return err
		}
		cmd.PrintErrln("wrote", cli.Printable(*page))
		return nil
	}
	return cmd
}

func recordDemo(ctx context.Context, out io.Writer, page string) error {
	recording, err := os.CreateTemp("", "smartpubsub-demo-*.vizpub")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(recording.Name()) }()
	if err := errors.Join(runDemo(ctx, out, recording), recording.Close()); err != nil {
		return err
	}
	var html bytes.Buffer
	if _, err := viewer.WritePage(ctx, &html, viewer.Options{}, []string{recording.Name()}); err != nil {
		return err
	}
	return os.WriteFile(page, html.Bytes(), 0o666)
}

// demo is a publisher, some subscribers, and the events published so far.
type demo struct {
	*demoNetwork
	publisher   *demoPeer
	subscribers []*demoSubscriber
	published   []cid.Cid
	crashed     string
}

type demoSubscriber struct {
	*demoPeer
	written      string
	filter       predicate.Predicate
	subscription *smartpubsub.Subscription
	got          []*smartpubsub.Event
}

func runDemo(ctx context.Context, out io.Writer, recording io.Writer) (err error) {
	d := &demo{}
	if d.demoNetwork, err = newDemoNetwork(recording); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	for _, step := range []func(context.Context) error{d.startNodes, d.subscribe, d.publish, d.receive} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	text, err := d.describe(ctx)
	if _, failed := io.WriteString(out, text); failed != nil {
		return failed
	}
	return err
}

func (d *demo) startNodes(ctx context.Context) (err error) {
	for i := range nodes {
		if _, err := d.add(ctx, fmt.Sprintf("node %d", i+1), false); err != nil {
			return err
		}
	}
	d.publisher, err = d.add(ctx, "publisher", true)
	return err
}

func (d *demo) subscribe(ctx context.Context) (err error) {
	for _, wanted := range demoSubscribers {
		s := &demoSubscriber{written: wanted.filter, filter: predicate.MustParse(wanted.filter)}
		if s.demoPeer, err = d.add(ctx, wanted.name, true); err != nil {
			return err
		}
		if s.subscription, err = s.Subscribe(ctx, s.filter); err != nil {
			return fmt.Errorf("subscribing to %s: %w", s.filter, err)
		}
		d.subscribers = append(d.subscribers, s)
	}
	return nil
}

func (d *demo) publish(ctx context.Context) error {
	for i, event := range demoEvents {
		if i == crashAt {
			var err error
			if d.crashed, err = d.crashRendezvous(crashAttribute); err != nil {
				return err
			}
		}
		d.pause(ctx)
		id, err := d.publisher.Publish(ctx, predicate.MustParse(event.attributes), []byte(event.payload))
		if err != nil {
			return fmt.Errorf("publishing %s: %w", event.attributes, err)
		}
		d.published = append(d.published, id)
		d.pause(ctx)
	}
	return nil
}

func (d *demo) receive(ctx context.Context) error {
	last := d.published[len(d.published)-1]
	for _, s := range d.subscribers {
		for len(s.got) == 0 || s.got[len(s.got)-1].ID != last {
			event, err := s.subscription.Next(ctx)
			if err != nil {
				return fmt.Errorf("waiting for the events of %s: %w", s.filter, err)
			}
			s.got = append(s.got, event)
		}
	}
	return nil
}

// describe describes what happened. The error says if that is not what should have.
func (d *demo) describe(ctx context.Context) (string, error) {
	var b strings.Builder
	fmt.Fprintf(&b, "%d libp2p nodes on loopback, one publisher, and %d subscribers:\n", nodes, len(d.subscribers))
	for _, s := range d.subscribers {
		fmt.Fprintf(&b, "  %-7s asks for %s\n", s.name, s.written)
	}
	wrong := 0
	for i, event := range demoEvents {
		if i == crashAt {
			fmt.Fprintf(&b, "\nNow %s, the rendezvous of %q, crashes.\n", d.crashed, crashAttribute)
		}
		fmt.Fprintf(&b, "\n%s  %q\n", event.attributes, event.payload)
		for _, s := range d.subscribers {
			verdict, right := s.judge(d.published[i], predicate.MustParse(event.attributes))
			fmt.Fprintf(&b, "  %-7s %s\n", s.name, verdict)
			if !right {
				wrong++
			}
		}
	}
	var delivered, copies uint64
	for _, s := range d.subscribers {
		status, err := s.Status(ctx)
		if err != nil {
			return b.String(), err
		}
		delivered, copies = delivered+uint64(len(s.got)), copies+status.Counters.Received
	}
	if wrong > 0 {
		return b.String(), fmt.Errorf("%d of the outcomes above are wrong", wrong)
	}
	fmt.Fprintf(&b, "\n%d deliveries, none missing, repeated or unwanted. %d copies crossed the\n", delivered, copies)
	fmt.Fprintf(&b, "subscribers' links, where sending everything to everyone takes %d.\n", len(demoEvents)*len(d.subscribers))
	return b.String(), nil
}

func (s *demoSubscriber) judge(id cid.Cid, attributes predicate.Predicate) (verdict string, right bool) {
	got := slices.DeleteFunc(slices.Clone(s.got), func(e *smartpubsub.Event) bool { return e.ID != id })
	switch why := s.filter.Mismatch(attributes); {
	case why == nil && len(got) == 1:
		return fmt.Sprintf("got it    it matches %s (%s)", s.written, cli.Count(got[0].Hops, "hop")), true
	case why != nil && len(got) == 0:
		return "-         " + why.Error(), true
	}
	return "WRONG     got it " + cli.Count(len(got), "time"), false
}
