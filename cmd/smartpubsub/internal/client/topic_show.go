package client

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

func newTopicShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show --bootstrap ADDR TOPIC",
		Short: "Print a topic's latest descriptor",
		Args:  cli.Args("TOPIC"),
	}
	f := addIdentityFlags(cmd, "")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	exact := cmd.Flags().Bool("exact", false, "print the very version whose ID is given, and not the latest")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		id, err := parseCID("TOPIC", args[0])
		if err != nil {
			return err
		}
		return f.withTopic(cmd, args[0], func(c *client, topic *smartpubsub.Topic) error {
			d, err := c.FetchDescriptor(cmd.Context(), id)
			if err == nil && !*exact {
				d, err = topic.Descriptor(cmd.Context())
			}
			switch {
			case err != nil:
				return err
			case *asJSON:
				return cli.WriteJSON(cmd.OutOrStdout(), newDescriptorLine(d))
			}
			return newDescriptorLine(d).write(cmd.OutOrStdout())
		})
	}
	return cmd
}

// descriptorLine is a descriptor in JSON.
type descriptorLine struct {
	Topic      string            `json:"topic"`
	Name       string            `json:"name"`
	Author     peer.ID           `json:"author"`
	Version    string            `json:"version"`
	Revision   uint64            `json:"revision"`
	Parent     string            `json:"parent,omitempty"`
	Created    time.Time         `json:"created"`
	Meta       string            `json:"meta,omitempty"`
	Publishers ruleLine          `json:"allowed_publishers"`
	Requests   ruleLine          `json:"request_to_publish"`
	Linking    string            `json:"event_linking"`
	SubTopics  map[string]string `json:"subtopics"`
	Metadata   map[string]string `json:"metadata"`
}

type ruleLine struct {
	Enabled bool      `json:"enabled"`
	Peers   []peer.ID `json:"peers,omitempty"`
}

func newDescriptorLine(d *smartpubsub.TopicDescriptor) descriptorLine {
	line := descriptorLine{
		Topic: d.Topic.String(), Name: d.Name, Author: d.Author, Version: d.ID.String(), Revision: d.Revision, Created: d.Created,
		Publishers: ruleLine(d.AllowedPublishers), Requests: ruleLine(d.RequestToPublish), Linking: d.Linking.String(),
		SubTopics: map[string]string{}, Metadata: d.Metadata,
	}
	if d.Parent.Defined() {
		line.Parent = d.Parent.String()
	}
	if d.Meta.Defined() {
		line.Meta = d.Meta.String()
	}
	for name, id := range d.SubTopics {
		line.SubTopics[name] = id.String()
	}
	return line
}

// flagValue returns the rule as its flag takes it.
func (r ruleLine) flagValue(off, empty string) string {
	if !r.Enabled {
		return off
	}
	if len(r.Peers) == 0 {
		return empty
	}
	var ids []string
	for _, id := range r.Peers {
		ids = append(ids, id.String())
	}
	return strings.Join(ids, ",")
}

func (d descriptorLine) write(w io.Writer) error {
	rows := [][2]string{
		{"topic", d.Topic}, {"name", d.Name}, {"author", d.Author.String()},
		{"version", d.Version}, {"revision", fmt.Sprint(d.Revision)}, {"parent", d.Parent},
		{"created", d.Created.Format(time.RFC3339)}, {"meta", d.Meta},
		{"publishers", d.Publishers.flagValue("anyone", "nobody")}, {"requests", d.Requests.flagValue("nobody", "anyone")},
		{"linking", d.Linking},
	}
	for _, name := range slices.Sorted(maps.Keys(d.SubTopics)) {
		rows = append(rows, [2]string{"subtopic", name + "=" + d.SubTopics[name]})
	}
	for _, key := range slices.Sorted(maps.Keys(d.Metadata)) {
		rows = append(rows, [2]string{"metadata", key + "=" + d.Metadata[key]})
	}
	var text []byte
	for _, row := range rows {
		if row[1] != "" {
			text = fmt.Appendf(text, "%-11s %s\n", row[0], cli.Printable(row[1]))
		}
	}
	_, err := w.Write(text)
	return err
}
