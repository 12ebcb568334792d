package client

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// specFlags are what an author can set, and change later.
type specFlags struct {
	publishers, requests, subTopics, metadata []string
}

func addSpecFlags(cmd *cobra.Command) *specFlags {
	f, set := &specFlags{}, cmd.Flags()
	set.StringSliceVar(&f.publishers, "publishers", nil, "`WHO` may publish: anyone (as in a new topic), nobody, or peer IDs and self, with commas")
	set.StringSliceVar(&f.requests, "requests", nil, "`WHO` may request to publish: nobody (as in a new topic), anyone, or peer IDs and self")
	set.StringArrayVar(&f.subTopics, "subtopic", nil, "link to a sub-topic, as `NAME=TOPIC`; NAME= removes it; may be repeated")
	set.StringArrayVar(&f.metadata, "metadata", nil, "set `KEY=VALUE`; KEY= removes it; may be repeated")
	return f
}

// apply changes what the flags mention, and leaves the rest.
func (f *specFlags) apply(spec *smartpubsub.TopicSpec, self peer.ID) (err error) {
	if len(f.publishers) > 0 {
		if spec.AllowedPublishers, err = parsePeerList("--publishers", f.publishers, self, "anyone"); err != nil {
			return err
		}
	}
	if len(f.requests) > 0 {
		if spec.RequestToPublish, err = parsePeerList("--requests", f.requests, self, "nobody"); err != nil {
			return err
		}
	}
	topicID := func(text string) (cid.Cid, error) { return parseCID("--subtopic", text) }
	if spec.SubTopics, err = setPairs("--subtopic", spec.SubTopics, f.subTopics, topicID); err != nil {
		return err
	}
	if spec.Metadata, err = setPairs("--metadata", spec.Metadata, f.metadata, func(text string) (string, error) { return text, nil }); err != nil {
		return err
	}
	return cli.BadInput(spec.Check())
}

// parsePeerList reads the value of --publishers or --requests. off is "anyone" or
// "nobody", whichever stands for a disabled list. The other of those two words
// gives a list that is enabled and empty.
func parsePeerList(flag string, words []string, self peer.ID, off string) (smartpubsub.PeerList, error) {
	list := smartpubsub.PeerList{Enabled: true}
	for _, word := range words {
		word = strings.TrimSpace(word)
		id, err := peer.Decode(word)
		switch lower := strings.ToLower(word); {
		case (lower == "anyone" || lower == "nobody") && len(words) == 1:
			return smartpubsub.PeerList{Enabled: lower != off}, nil
		case lower == "self":
			id = self
		case err != nil:
			return list, cli.BadInputf("%s: %.80q is not a peer ID; give anyone or nobody alone, or self and IDs as 'topic key' prints them", flag, word)
		}
		if !slices.Contains(list.Peers, id) {
			list.Peers = append(list.Peers, id)
		}
	}
	return list, nil
}

func setPairs[V any](flag string, old map[string]V, pairs []string, parse func(string) (V, error)) (map[string]V, error) {
	table := map[string]V{}
	maps.Copy(table, old)
	for _, pair := range pairs {
		key, text, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			return nil, cli.BadInputf("%s %.80q: write a name, = and a value", flag, pair)
		}
		delete(table, key)
		if text != "" {
			value, err := parse(text)
			if err != nil {
				return nil, err
			}
			table[key] = value
		}
	}
	return table, nil
}

func newTopicCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create --bootstrap ADDR --key FILE NAME",
		Short: "Create a topic, and print its ID",
		Example: `  smartpubsub topic create --bootstrap $ADDR --key alice.key surf
  smartpubsub topic create --bootstrap $ADDR --key alice.key minutes --publishers self --requests anyone`,
		Args: cli.Args("NAME"),
	}
	f, changes := addIdentityFlags(cmd, "`FILE` with the author's key; it is made if it is absent"), addSpecFlags(cmd)
	linking := cmd.Flags().String("linking", "last-seen", "`HOW` events get their parents: last-seen, or custom for 'topic pub --parent'")
	cli.CompleteWith(cmd, "linking", "last-seen", "custom")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		spec := smartpubsub.TopicSpec{Name: args[0]}
		switch strings.ReplaceAll(strings.ToLower(*linking), "_", "-") {
		case "last-seen":
		case "custom":
			spec.Linking = smartpubsub.LinkCustom
		default:
			return cli.BadInputf("--linking %.80q: use last-seen or custom", *linking)
		}
		self, err := f.author(cmd, true)
		if err == nil {
			err = changes.apply(&spec, self)
		}
		if err != nil {
			return err
		}
		c, err := f.connect(cmd)
		if err != nil {
			return err
		}
		defer c.close()
		topic, err := c.CreateTopic(cmd.Context(), spec)
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), topic.ID())
		}
		return err
	}
	return cmd
}

func newTopicUpdateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "update --bootstrap ADDR --key FILE TOPIC",
		Short: "Sign a new version of a topic, and print that version's ID",
		Long: `Sign a new version of a topic, and print that version's ID. What the flags don't
mention stays. The topic keeps its own ID, and subscribers follow by themselves.`,
		Example: `  smartpubsub topic update --bootstrap $ADDR --key alice.key $TOPIC --publishers self,$BOB`,
		Args:    cli.Args("TOPIC"),
	}
	f, changes := addIdentityFlags(cmd, "`FILE` with the author's key"), addSpecFlags(cmd)
	name := cmd.Flags().String("name", "", "a new `NAME`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		renamed := cmd.Flags().Changed("name")
		if !renamed && len(slices.Concat(changes.publishers, changes.requests, changes.subTopics, changes.metadata)) == 0 {
			return cli.BadInputf("nothing to change: give --name, --publishers, --requests, --subtopic or --metadata")
		}
		self, err := f.author(cmd, false)
		if err != nil {
			return err
		}
		change := func(spec *smartpubsub.TopicSpec) error {
			if renamed {
				spec.Name = *name
			}
			return changes.apply(spec, self)
		}
		// Trying the flags on an empty spec finds their mistakes before connecting.
		if err := change(&smartpubsub.TopicSpec{Name: "trial"}); err != nil {
			return err
		}
		return f.withTopic(cmd, args[0], func(_ *client, topic *smartpubsub.Topic) error {
			var changeErr error
			d, err := topic.Update(cmd.Context(), func(spec *smartpubsub.TopicSpec) { changeErr = change(spec) })
			if err = errors.Join(changeErr, err); err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), d.ID)
			}
			return err
		})
	}
	return cmd
}
