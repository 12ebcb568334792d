package client

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// resumeFlag is --resume.
type resumeFlag struct{ path string }

func addResumeFlag(cmd *cobra.Command) *resumeFlag {
	f := &resumeFlag{}
	cmd.Flags().StringVar(&f.path, "resume", "", "keep the cursor in `FILE`, and start after the one that it has")
	return f
}

func (f *resumeFlag) given() bool { return f.path != "" }

func (f *resumeFlag) badInput(err error) error { return cli.BadInputf("--resume %s: %w", f.path, err) }

// stored returns zero without the flag, and for a file that is absent or empty.
func (f *resumeFlag) stored() (start startPoint, err error) {
	if f.given() {
		if start, err = readStartPoint(f.path); err != nil {
			err = f.badInput(err)
		}
	}
	return start, err
}

// follow is outputFlags.follow, with the cursor kept in the file if there is one.
func (f *resumeFlag) follow(cmd *cobra.Command, output *outputFlags, c *client, sub *smartpubsub.Subscription, start startPoint) error {
	if !f.given() {
		return output.follow(cmd, sub, nil)
	}
	start, err := start.placed(cmd.Context(), c.Node, sub)
	if err != nil {
		return err
	}
	file, err := openCursorFile(f.path, start)
	if err != nil {
		return err
	}
	err = output.follow(cmd, sub, func() error { return file.advance(sub.Cursor()) })
	return cmp.Or(err, file.close())
}
