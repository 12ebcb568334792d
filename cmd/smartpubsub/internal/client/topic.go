package client

import (
	"fmt"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// NewTopicCommand returns the command topic, with the commands for authored topics.
func NewTopicCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "topic",
		Short: "Authored topics: publishing rules, and a history that anyone can fetch",
		Long: `An authored topic has an ID, rules about who may publish, and a history that any
peer can fetch and verify. Its author, and any peer that its rules name, needs a
lasting identity: a key file, given with --key.`,
		Example: `  TOPIC=$(smartpubsub topic create --bootstrap $ADDR --key alice.key surf)
  smartpubsub topic pub --bootstrap $ADDR $TOPIC 'Two metres at Ericeira'
  smartpubsub topic history --bootstrap $ADDR $TOPIC`,
	}
	cmd.AddCommand(newTopicCreateCommand(), newTopicShowCommand(), newTopicUpdateCommand(),
		newTopicPubCommand(), newTopicSubCommand(), newTopicHistoryCommand(), newTopicKeyCommand())
	return cmd
}

func newTopicKeyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "key FILE",
		Short: "Print the peer ID of a key file, which is made if it is absent",
		Args:  cli.Args("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			_, id, err := readIdentity(cmd, args[0], true)
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), id)
			}
			return err
		},
	}
}

// withTopic connects, opens the topic that text names, and calls use.
func (f *identityFlags) withTopic(cmd *cobra.Command, text string, use func(*client, *smartpubsub.Topic) error) error {
	id, err := parseCID("TOPIC", text)
	if err != nil {
		return err
	}
	c, err := f.connect(cmd)
	if err != nil {
		return err
	}
	defer c.close()
	topic, err := c.OpenTopic(cmd.Context(), id)
	if err != nil {
		return err
	}
	return use(c, topic)
}

func parseCID(what, text string) (cid.Cid, error) {
	id, err := cid.Decode(strings.TrimSpace(text))
	if err != nil {
		return id, cli.BadInputf("%s %.80q is not an ID; one starts with bafy, as 'topic create' and 'topic pub' print it", what, text)
	}
	return id, nil
}

func parseCIDs(what string, texts []string) ([]cid.Cid, error) {
	var ids []cid.Cid
	for _, text := range texts {
		id, err := parseCID(what, text)
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}
