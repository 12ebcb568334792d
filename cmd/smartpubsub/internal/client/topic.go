package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/statefile"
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

func readIdentity(cmd *cobra.Command, path string, create bool) (key crypto.PrivKey, id peer.ID, err error) {
	encoded, err := os.ReadFile(path)
	switch absent := errors.Is(err, fs.ErrNotExist); {
	case absent && create:
		if key, err = statefile.CreateKey(path); err == nil {
			cmd.PrintErrln("made a new key in", cli.Printable(path))
		}
	case absent:
		err = errors.New("there is no such file; 'smartpubsub topic key FILE' makes one")
	case err == nil:
		if key, err = crypto.UnmarshalPrivateKey(encoded); err != nil {
			err = errors.New("it is not a libp2p private key")
		}
	}
	if err == nil {
		id, err = peer.IDFromPrivateKey(key)
	}
	if err != nil {
		return nil, "", cli.BadInputf("the key %s: %w", path, err)
	}
	return key, id, nil
}

// topicFlags are those of a client of authored topics.
type topicFlags struct {
	network *peering.Flags
	keyFile string
	key     crypto.PrivKey // once read
}

func addTopicFlags(cmd *cobra.Command, keyUsage string) *topicFlags {
	f := &topicFlags{network: addClientFlags(cmd)}
	if keyUsage != "" {
		cmd.Flags().StringVar(&f.keyFile, "key", "", keyUsage)
	}
	return f
}

// author reads the key that a command can't do without.
func (f *topicFlags) author(cmd *cobra.Command, create bool) (id peer.ID, err error) {
	if f.keyFile == "" {
		return "", cli.BadInputf("--key is missing; a topic's author is a key file, such as --key author.key")
	}
	f.key, id, err = readIdentity(cmd, f.keyFile, create)
	return id, err
}

// connect starts a client that is the key's peer, or a new one without a key.
func (f *topicFlags) connect(cmd *cobra.Command) (*client, error) {
	if f.keyFile == "" {
		return connect(cmd, f.network)
	}
	if f.key == nil {
		if _, err := f.author(cmd, false); err != nil {
			return nil, err
		}
	}
	// Two hosts with one ID would get each other's messages.
	lock, err := vfs.Default.Lock(f.keyFile + ".lock")
	if _, creating := errors.AsType[*fs.PathError](err); creating {
		return nil, fmt.Errorf("--key: %w; keep the key in a directory that can be written", err)
	} else if err != nil {
		return nil, fmt.Errorf("--key %s: another command is using it; a key serves one at a time (%w)", f.keyFile, err)
	}
	c := &client{cmd: cmd, undo: lifecycle.Cleanups{lock.Close}}
	if err := f.start(c); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// start does what connect does, on a host whose identity is the key.
func (f *topicFlags) start(c *client) error {
	s, err := f.network.Read(c.cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	if len(s.Bootstrap) == 0 {
		return cli.BadInputf("--bootstrap is missing; give an address that 'smartpubsub node' printed")
	}
	if c.host, err = peering.NewHost(s.Psk, libp2p.Identity(f.key)); err != nil {
		return err
	}
	c.undo.Add(c.host.Close)
	if c.Node, err = s.StartNode(c.host, &c.undo, smartpubsub.WithClientMode()); err != nil {
		return err
	}
	c.undo.Add(lifecycle.Background(c.watchContact))
	return s.Join(c.cmd.Context(), c.Node)
}

// withTopic connects, opens the topic that text names, and calls use.
func (f *topicFlags) withTopic(cmd *cobra.Command, text string, use func(*client, *smartpubsub.Topic) error) error {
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
