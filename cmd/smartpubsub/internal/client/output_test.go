package client

import (
	"bytes"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestAnyPayloadPrintsAsOneSafeLineAndJSONReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.Map(rapid.String(), func(s string) []byte { return []byte(s + "\u009b\u202e") })
		event := &smartpubsub.Event{Attributes: predicate.MustParse("a<1"), Payload: rapid.OneOf(text, rapid.SliceOf(rapid.Byte())).Draw(t, "payload")}
		var line bytes.Buffer
		for _, format := range []outputFlags{{}, {json: true}} {
			line.Reset()
			if err := format.print(&line, event); err != nil {
				t.Fatal(err)
			}
			if body := strings.Replace(strings.TrimSuffix(line.String(), "\n"), "\t", "", 1); strings.ContainsFunc(body, notation.IsTerminalControl) {
				t.Fatalf("printed %q", body)
			}
		}
		if back, err := notation.DecodeDraft(line.Bytes(), false); err != nil || !bytes.Equal(back.Payload, event.Payload) || !back.Attributes.Equal(event.Attributes) {
			t.Fatalf("%s reads back as %v, %v", &line, back, err)
		}
	})
}
