package client

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
)

func newTopicPubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pub --bootstrap ADDR TOPIC {PAYLOAD | --file FILE}",
		Short: "Publish on a topic, or request to",
		Long: `Publish on a topic, or request to if its rules say so, and print each event's ID
once it is acknowledged. A file is JSON Lines, as 'topic sub --json' prints;
attributes are optional.`,
		Example: `  smartpubsub topic pub --bootstrap $ADDR $TOPIC 'Two metres at Ericeira' --attributes height=2`,
		Args:    cli.Args("TOPIC", "[PAYLOAD]"),
	}
	f, file := addIdentityFlags(cmd, "`FILE` with the key to sign with; the default is a new one"), addFileFlag(cmd)
	attributes := cmd.Flags().String("attributes", "", "the event's attributes, as a `PREDICATE`")
	parentTexts := cmd.Flags().StringArray("parent", nil, "link to an earlier `EVENT`, if the topic's linking is custom; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		parents, err := parseCIDs("--parent", *parentTexts)
		if err != nil {
			return err
		}
		events, err := openTopicEvents(cmd, *file, *attributes, args[1:])
		if err != nil {
			return err
		}
		defer events.close()
		return f.withTopic(cmd, args[0], func(_ *client, topic *smartpubsub.Topic) error {
			return publishAll(cmd, events, func(ctx context.Context, d notation.Draft) (*smartpubsub.Pending, error) {
				return topic.PublishAsync(ctx, smartpubsub.Draft{Attributes: d.Attributes, Payload: d.Payload, Parents: parents})
			})
		})
	}
	return cmd
}

func openTopicEvents(cmd *cobra.Command, file, attributes string, payload []string) (*eventSource, error) {
	switch {
	case file != "" && (len(payload) > 0 || attributes != ""):
		return nil, cli.BadInputf("give either --file or an event, not both")
	case file != "":
		events, err := openEventFile(file, cmd.InOrStdin())
		if err == nil {
			events.optionalAttributes = true
		}
		return events, err
	case len(payload) == 0:
		return nil, cli.BadInputf("nothing to publish: give a payload, or --file")
	}
	event := notation.Draft{Payload: []byte(payload[0])}
	var err error
	if attributes != "" {
		event.Attributes, err = predicate.Parse(attributes)
	}
	return oneEvent(event), err
}

func newTopicSubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sub --bootstrap ADDR TOPIC [PREDICATE]",
		Short: "Print a topic's events from now on",
		Long: `Print a topic's events from now on, or from where --resume left off, as 'sub'
does: all, or those that match the predicate. With the key of an allowed
publisher, it also publishes the requests of others for as long as it runs.`,
		Args: cli.Args("TOPIC", "[PREDICATE]"),
	}
	f, output := addIdentityFlags(cmd, "`FILE` with the key of an allowed publisher, to take requests"), addOutputFlags(cmd)
	whereText, resume := addWhereFlag(cmd), addResumeFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		where, err := whereText.parse()
		if err != nil {
			return err
		}
		var filter predicate.Predicate
		if len(args) > 1 {
			if filter, err = parseFilter(cmd, args[1]); err != nil {
				return err
			}
		}
		start, err := resume.stored()
		if err == nil && !start.isZero() && start.cursor.IsZero() {
			err = resume.badInput(errors.New("it is of 'sub', and not of a topic"))
		}
		if err != nil {
			return err
		}
		return f.withTopic(cmd, args[0], func(c *client, topic *smartpubsub.Topic) error {
			sub, err := topic.SubscribeAfter(cmd.Context(), start.cursor, filter, where)
			if errors.Is(err, smartpubsub.ErrWrongCursor) {
				return resume.badInput(err)
			} else if err != nil {
				return err
			}
			return resume.follow(cmd, output, c, sub, start)
		})
	}
	return cmd
}

func newTopicHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history --bootstrap ADDR TOPIC",
		Short: "Fetch, verify and print a topic's past events, oldest first",
		Long: `Fetch, verify and print a topic's past events, each after its parents. If some
can't be had, it prints the others and exits with 1.`,
		Args: cli.Args("TOPIC"),
	}
	f, output, since := addIdentityFlags(cmd, ""), &outputFlags{}, &sinceFlag{}
	cmd.Flags().BoolVar(&output.json, "json", false, "print each event as a line of JSON")
	cmd.Flags().Var(since, "since", "go back this `DURATION`, such as 10m, or to an RFC 3339 time")
	limit := cmd.Flags().Int("limit", pulsarcast.DefaultWalk, "fetch the last `N` events at most")
	fromTexts := cmd.Flags().StringSlice("from", nil, "walk back from these `EVENTS`, and not from the topic's heads")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *limit < 1 || *limit > pulsarcast.MaxWalk {
			return cli.BadInputf("--limit %d: it must be from 1 to %d", *limit, pulsarcast.MaxWalk)
		}
		from, err := parseCIDs("--from", *fromTexts)
		if err != nil {
			return err
		}
		return f.withTopic(cmd, args[0], func(_ *client, topic *smartpubsub.Topic) error {
			history, err := topic.History(cmd.Context(), smartpubsub.Walk{From: from, Limit: *limit, Since: since.Time})
			return errors.Join(printHistory(cmd, output, history), err)
		})
	}
	return cmd
}

func printHistory(cmd *cobra.Command, output *outputFlags, history smartpubsub.History) error {
	for _, event := range history.Events {
		if err := output.print(cmd.OutOrStdout(), event); err != nil {
			return err
		}
	}
	if len(history.More) > 0 {
		flags := ""
		for _, id := range history.More {
			flags += " --from " + id.String()
		}
		cmd.PrintErrf("stopped after %s; for earlier ones, add%s\n", cli.Count(len(history.Events), "event"), flags)
	}
	return nil
}
