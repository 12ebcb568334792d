package viewer

import (
	"encoding/hex"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
)

// none stands for a missing number of a node, an event or a string.
const none = -1

// names numbers strings from 0 in order of first sight.
type names struct {
	numbers map[string]int32
	list    []string
}

func (n *names) number(s string) int32 {
	i, ok := n.numbers[s]
	if !ok {
		if n.numbers == nil {
			n.numbers = map[string]int32{}
		}
		i = int32(len(n.list))
		n.numbers[s], n.list = i, append(n.list, s)
	}
	return i
}

func (n *names) find(s string) int32 {
	if i, ok := n.numbers[s]; ok {
		return i
	}
	return none
}

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool {
		return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Noncharacter_Code_Point)
	})
}

// showText quotes a text that has characters which XML can't carry or a screen
// would hide.
func showText(s string) string {
	if printable(s) {
		return s
	}
	return strconv.Quote(s)
}

func showNode(id string) string {
	if printable(id) {
		return id
	}
	if p, err := peer.IDFromBytes([]byte(id)); err == nil {
		return p.String()
	}
	return hex.EncodeToString([]byte(id))
}

func showEvent(id string) string {
	if printable(id) {
		return id
	}
	if c, err := cid.Cast([]byte(id)); err == nil {
		return c.String()
	}
	return hex.EncodeToString([]byte(id))
}

// showCell keeps a spreadsheet from taking text for a formula, also one that
// splits cells at semicolons.
func showCell(s string) string {
	parts := strings.Split(showText(s), ";")
	for i, part := range parts {
		first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(part, func(r rune) bool { return r == '"' || unicode.IsSpace(r) }))
		if strings.ContainsRune("=+-@＝＋－＠", first) {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
