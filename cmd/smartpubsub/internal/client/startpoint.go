package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
)

// sincePrefix starts a file that has a time in place of a cursor.
const sincePrefix = "since "

// startPoint is where a subscription starts. One that starts in the past has no cursor
// until the first page of the log has come, so what was asked for stands for it.
type startPoint struct {
	cursor smartpubsub.Cursor
	since  sinceFlag
	last   int
}

func (b startPoint) isZero() bool { return b.cursor.IsZero() && !b.since.given && b.last == 0 }

func (b startPoint) option() smartpubsub.SubscribeOption {
	switch {
	case b.since.given:
		return smartpubsub.Since(b.since.Time)
	case b.last > 0:
		return smartpubsub.Last(b.last)
	}
	return smartpubsub.After(b.cursor)
}

func (b startPoint) String() string {
	if b.cursor.IsZero() {
		return sincePrefix + b.since.String()
	}
	return b.cursor.String()
}

// placed returns the start as it can be stored, before anything is read from sub. The last
// N events are others by the next run, so for those it waits for the cursor.
func (b startPoint) placed(ctx context.Context, node *smartpubsub.Node, sub *smartpubsub.Subscription) (startPoint, error) {
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	for b.last > 0 && sub.Cursor().IsZero() {
		select {
		case <-poll.C:
		case <-ctx.Done():
			return b, ctx.Err()
		case <-node.Done():
			return b, node.Err()
		}
	}
	return startPoint{cursor: sub.Cursor(), since: b.since}, nil
}

// parseStartPoint reverses String. Unlike --since it takes a time to come, since the clock
// may have been set back.
func parseStartPoint(text string) (b startPoint, err error) {
	switch at, isTime := strings.CutPrefix(text, sincePrefix); {
	case !isTime:
		b.cursor, err = smartpubsub.ParseCursor(text)
	case at == notation.Oldest:
		b.since.given = true
	default:
		b.since.given = true
		err = b.since.UnmarshalText([]byte(at))
	}
	return b, err
}

// readStartPoint returns zero for a file that is absent or empty.
func readStartPoint(path string) (b startPoint, err error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return b, nil
	case err != nil:
		return b, err
	case !info.Mode().IsRegular(): // it is about to be replaced
		return b, errors.New("it is not a plain file")
	}
	file, err := os.Open(path)
	if err != nil {
		return b, err
	}
	defer func() { _ = file.Close() }()
	line, err := textfile.NewReader(file).Next()
	if err == io.EOF {
		return b, nil
	}
	if err == nil {
		b, err = parseStartPoint(string(line.Text))
	}
	if err != nil {
		return b, fmt.Errorf("%w; name a new file to start afresh", err)
	}
	return b, nil
}
