package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/statefile"
)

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
		key, err = statefile.ParseKey(encoded)
	}
	if err == nil {
		id, err = peer.IDFromPrivateKey(key)
	}
	if err != nil {
		return nil, "", cli.BadInputf("the key %s: %w", path, err)
	}
	return key, id, nil
}

// identityFlags are those of a client that may sign with a lasting key.
type identityFlags struct {
	network *peering.Flags
	keyFile string
	key     crypto.PrivKey // once read
}

func addIdentityFlags(cmd *cobra.Command, keyUsage string) *identityFlags {
	f := &identityFlags{network: addClientFlags(cmd)}
	if keyUsage != "" {
		cmd.Flags().StringVar(&f.keyFile, "key", "", keyUsage)
	}
	return f
}

// author reads the key that a command can't do without.
func (f *identityFlags) author(cmd *cobra.Command, create bool) (id peer.ID, err error) {
	if f.keyFile == "" {
		return "", cli.BadInputf("--key is missing; a topic's author is a key file, such as --key author.key")
	}
	f.key, id, err = readIdentity(cmd, f.keyFile, create)
	return id, err
}

// connect starts a client that is the key's peer, or a new one without a key.
func (f *identityFlags) connect(cmd *cobra.Command) (*client, error) {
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
	c, err := connectAs(cmd, f.network, []libp2p.Option{libp2p.Identity(f.key)})
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	c.undo = append(lifecycle.Cleanups{lock.Close}, c.undo...)
	return c, nil
}
