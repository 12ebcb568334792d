package peering

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

const recordEvery = time.Second

// StartNode starts a Node with the settings, and its recording if they ask for
// one. It adds to undo what closes them.
func (s Settings) StartNode(h host.Host, undo *lifecycle.Cleanups, more ...smartpubsub.Option) (*smartpubsub.Node, error) {
	options := append(append([]smartpubsub.Option{smartpubsub.WithBootstrap(s.Bootstrap...)}, s.Options...), more...)
	var collector *vizpub.Collector
	if s.record != "" {
		var err error
		if collector, err = createRecording(s.record, "network "+s.Network, undo); err != nil {
			return nil, err
		}
		options = append(options, smartpubsub.WithCollector(collector))
	}
	node, err := smartpubsub.New(h, options...)
	if err != nil {
		return nil, err
	}
	undo.Add(node.Close)
	if collector != nil {
		undo.Add(lifecycle.Background(func(ctx context.Context) {
			failed := false
			lifecycle.Every(ctx, recordEvery, func() {
				if err := collector.Collect(time.Now()); err != nil && !failed {
					failed = true
					s.Logger.Error("the recording has stopped; the node goes on", "file", s.record, "error", err)
				}
			})
			_ = collector.Collect(time.Now()) // Close reports it
		}))
	}
	return node, nil
}

// createRecording never replaces a file: after a crash and a restart, that
// would be the very recording that someone wants to see.
func createRecording(path, title string, undo *lifecycle.Cleanups) (*vizpub.Collector, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = fmt.Sprintf("%s%c%s-%d.vizpub", path, os.PathSeparator, time.Now().UTC().Format("20060102-150405.000"), os.Getpid())
	} else if err == nil && info.Size() > 0 {
		return nil, cli.BadInputf("--record %s: the file exists; remove it, or name a directory to get a new file at each start", path)
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, cli.BadInputf("--record: %w", err)
	}
	collector, err := vizpub.NewCollector(file, vizpub.Header{Title: title, Interval: recordEvery})
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("--record %s: %w", path, err)
	}
	undo.Add(func() error {
		if err := cmp.Or(collector.Close(), file.Close()); err != nil {
			return fmt.Errorf("--record %s: %w", path, err)
		}
		return nil
	})
	return collector, nil
}
