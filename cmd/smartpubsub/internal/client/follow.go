package client

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// writeGrace is how long a line may take to be written once the user has interrupted.
const writeGrace = time.Second

// follow says "ready", and handles events until the count or the subscription's end is
// reached, or the user interrupts. If handled is not nil, it is called when all that the
// subscription has returned is dealt with: after each event, and once a second if there is none.
func (f *outputFlags) follow(cmd *cobra.Command, sub *smartpubsub.Subscription, handled func() error) error {
	var (
		mu    sync.Mutex // guards handled, which must not be called after follow has returned
		ended = make(chan error, 1)
	)
	// A write that nobody reads can't be interrupted, so it is left behind.
	go func() {
		ended <- f.handleEach(cmd, sub, func() error {
			mu.Lock()
			defer mu.Unlock()
			if handled == nil {
				return nil
			}
			return handled()
		})
	}()
	select {
	case err := <-ended:
		return err
	case <-cmd.Context().Done():
	}
	grace := writeGrace
	if f.exec != "" {
		grace += execGrace
	}
	select {
	case err := <-ended:
		return err
	case <-time.After(grace):
		mu.Lock()
		defer mu.Unlock()
		handled = nil
		return nil
	}
}

func (f *outputFlags) handleEach(cmd *cobra.Command, sub *smartpubsub.Subscription, handled func() error) error {
	cmd.PrintErrln("ready")
	for n := uint(0); (f.count == 0 || n < f.count) && cmd.Context().Err() == nil; {
		brief, cancel := context.WithTimeout(cmd.Context(), time.Second)
		event, err := sub.Next(brief)
		switch {
		case err == io.EOF:
			cancel()
			return handled()
		case err == nil && f.exec != "":
			n++
			err = runFor(cmd, f.exec, event)
		case err == nil:
			n++
			err = f.print(cmd.OutOrStdout(), event)
		case errors.Is(err, smartpubsub.ErrGap):
			cmd.PrintErrln("gap:", cli.Printable(err.Error()))
			err = nil
		case err == brief.Err():
			err = nil
		}
		cancel()
		if err == nil {
			err = handled()
		}
		if err == context.Canceled {
			return nil // The job was cut short, so the cursor stays before it.
		}
		if err != nil {
			return err
		}
	}
	return nil
}
