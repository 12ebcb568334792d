package smartpubsub

import (
	"context"
	"fmt"
	"time"
)

// HandOver gives the node's logs to the peers that are to hold them when it has
// gone, and returns once each is on f+1 of them, or on all that there are. Call it
// before Close, which allows only a few seconds for that. The node serves as before
// meanwhile, but its copies no longer count, so close it afterwards in any case.
//
// progress, if not nil, is called about once a second. If ctx ends first, the error
// says how many logs are left.
func (n *Node) HandOver(ctx context.Context, progress func(Storage)) error {
	const poll, pollsPerReport = 50 * time.Millisecond, 20
	type state struct {
		Storage
		done bool
	}
	ticker := time.NewTicker(poll)
	defer ticker.Stop()
	for polls := 1; ; polls++ {
		// Also after ctx has ended, since the error needs the figures.
		s, err := call(context.WithoutCancel(ctx), n, func(done func(state, error)) {
			n.scout.HandOver()
			done(state{n.scout.Storage(), n.scout.HandedOver()}, nil)
		})
		switch {
		case err != nil || s.done:
			return err
		case ctx.Err() != nil:
			return fmt.Errorf("the handover was cut short with %d of %d logs not yet confirmed by other peers: %w", min(s.Unchecked+s.UnderReplicated, s.Logs), s.Logs, context.Cause(ctx))
		case progress != nil && polls%pollsPerReport == 0:
			progress(s.Storage)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}
