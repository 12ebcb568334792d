package textfile

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func readAll(text string) (string, error) {
	r := NewReader(iotest.OneByteReader(strings.NewReader(text)))
	for got := ""; ; {
		line, err := r.Next()
		if err != nil {
			return got, err
		}
		got += fmt.Sprintf("%d:%s ", line.Number, line.Text)
	}
}

func TestEveryWayOfSavingGivesTheSameLines(t *testing.T) {
	const clean = "a é\n\nb 🌊\u010a\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for _, text := range []string{
		clean, crlf, "\ufeff" + clean, clean + " \n\x1a", strings.TrimSpace(clean), strings.ReplaceAll(clean, "\n", "\r"),
		inUTF16(binary.LittleEndian, "\ufeff"+crlf), inUTF16(binary.BigEndian, "\ufeff"+clean),
		inUTF16(binary.LittleEndian, clean), inUTF16(binary.BigEndian, crlf),
	} {
		if got, err := readAll(text); got != "1:a é 3:b 🌊\u010a " || err != io.EOF {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestBadTextIsRefusedWithItsPlace(t *testing.T) {
	for text, want := range map[string]string{
		"ok\ncaf\xe9":                    "line 2: byte 0xE9 at column 4",
		"\xff\xfe\x00\x00a\x00\x00\x00":  "line 1: a zero byte",
		"\xff\xfea\x00\n\x00b":           "line 2: the UTF-16 text ends",
		"\xff\xfe\x3c\xd8a\x00\x0a\x00 ": "line 1: half of a UTF-16",
	} {
		if _, err := readAll(text); !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestLinesAreBounded(t *testing.T) {
	longest := strings.Repeat("x", MaxLine)
	r := NewReader(strings.NewReader(longest + "\r\n" + longest + "x"))
	if line, err := r.Next(); err != nil || len(line.Text) != MaxLine {
		t.Fatalf("the longest line: %d bytes, %v", len(line.Text), err)
	}
	if _, err := r.Next(); err == nil || !strings.HasPrefix(err.Error(), "line 2: longer") {
		t.Fatalf("one byte more: %v", err)
	}
}

// failingReader fails the test if it is read.
type failingReader struct{ t *testing.T }

func (r failingReader) Read([]byte) (int, error) {
	r.t.Error("waited for input beyond the line")
	return 0, io.EOF
}

func TestALineIsReturnedBeforeMoreArrives(t *testing.T) {
	for _, text := range []string{"a\n", "a\r", inUTF16(binary.LittleEndian, "a\n")} {
		line, err := NewReader(io.MultiReader(strings.NewReader(text), failingReader{t})).Next()
		if err != nil || string(line.Text) != "a" {
			t.Errorf("%q: got %q, %v", text, line.Text, err)
		}
	}
}

func TestObjectsDecodeInAnyCaseOrAreRefusedWithACause(t *testing.T) {
	for text, want := range map[string]string{
		`{"Node":3,"NAME":"\ud83c\udf0a\\ud83c","id":[1]}`: `3 🌊\ud83c <nil>`,

		`{"node":1,"Node":1}`:   `given twice, as "node" and as "Node"`,
		`{"nod":1}`:             `unknown key "nod"; the keys are id, name, node`,
		`{"node":1.5}`:          `key "node": want a whole number, got number 1.5`,
		`{"name":"\ud83c"}`:     `half of a surrogate pair`,
		"{\"name\":\"\xe9\"}":   `not UTF-8`,
		`{"node":1}{"node":2}`:  `more text follows`,
		`{"node":1`:             `cut short`,
		`[{"node":1}]`:          `not a JSON object`,
		`{"name":"é",'node':1}`: `not JSON at column 13`,
	} {
		var node int
		var name string
		err := DecodeObject([]byte(text), Fields{"node": &node, "name": &name, "id": nil})
		if got := fmt.Sprint(node, " ", name, " ", err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
