package peering

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub"
)

// ErrNotJoined is the error of a join that ran out of time.
var ErrNotJoined = errors.New("not joined")

// Join waits for the node to join its network, for the time that the flags allow.
func (s Settings) Join(ctx context.Context, node *smartpubsub.Node) error {
	if s.joinTimeout == 0 {
		return node.Join(ctx)
	}
	limited, cancel := context.WithTimeout(ctx, s.joinTimeout)
	defer cancel()
	err := node.Join(limited)
	waited := s.joinTimeout
	if stillTrying(err) && !s.StrictTimeout {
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
			why = fmt.Sprintf("joining the network: too slow an answer through %v; try a longer --join-timeout", s.Bootstrap)
		}
		return fmt.Errorf("%w after %v: %s", ErrNotJoined, waited, why)
	}
	return err
}

// stillTrying reports whether Join ran out of time before any attempt had failed.
func stillTrying(err error) bool { return errors.Unwrap(err) == context.DeadlineExceeded }
