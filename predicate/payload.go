package predicate

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// A Payload is an event's payload as expressions see it: a JSON object. It is read
// when the first one asks, and once however many do. Of a key that is given twice
// the last counts, as it does for most programs that will read the event.
//
// A Payload is not safe for concurrent use.
type Payload struct {
	raw    []byte
	root   field // not to be used until Err has returned nil
	isRead bool
	err    error // why raw is no JSON object

	attributes []Attribute // see Fields
	hasFields  bool
	likeSteps  int // what MayMatch has spent on patterns
}

// NewPayload returns the Payload of raw, which must not change while it is in use.
// It reads nothing yet.
func NewPayload(raw []byte) *Payload { return &Payload{raw: raw} }

// Reset makes p the Payload of raw. It spares a busy caller most allocations, by using
// again the memory of what was read, and of the result of Fields.
func (p *Payload) Reset(raw []byte) {
	*p = Payload{raw: raw, root: field{members: emptied(p.root.members)}, attributes: emptied(p.attributes)}
}

// emptied lets go of what one unusual payload has made large.
func emptied[T any](items []T) []T {
	if cap(items) > 4*maxScannedMembers {
		return nil
	}
	clear(items)
	return items[:0]
}

// Work says what the payload has cost so far, in steps of a few nanoseconds: one for
// each byte if it has been read, and those that MayMatch has spent on patterns.
func (p *Payload) Work() int {
	if !p.isRead {
		return 0
	}
	return len(p.raw) + p.likeSteps
}

// A field is a member of an object. Only objects are taken apart at once: other
// values are decoded when they are first asked for.
type field struct {
	name    string
	raw     []byte // the JSON text, unless it is an object
	value   scalar
	decoded bool

	members []field        // of an object
	byName  map[string]int // indexes members, if there are more than maxScannedMembers
	array   *array
}

// An array holds the distinct elements that a literal could equal.
type array struct {
	elements []scalar
	has      map[scalar]bool
}

const maxScannedMembers = 32

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// decode calls read with a decoder whose values are slices of raw.
func decode(raw []byte, read func(*jsontext.Decoder) error) error {
	d := decoders.Get().(*jsontext.Decoder)
	// The payload as a whole is checked for UTF-8. What the option lets through is
	// half of a surrogate pair, which JavaScript writes when it cuts a string.
	d.Reset(bytes.NewBuffer(raw), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	err := read(d)
	d.Reset(new(bytes.Buffer))
	decoders.Put(d)
	return err
}

// Err returns nil if the payload is a JSON object, and otherwise says what it is.
func (p *Payload) Err() error {
	if !p.isRead {
		p.isRead, p.err = true, p.read()
	}
	return p.err
}

var errNotObject = errors.New("the payload is not a JSON object")

func (p *Payload) read() error {
	if !bytes.HasPrefix(bytes.TrimLeft(p.raw, " \t\r\n"), []byte("{")) {
		return errNotObject
	}
	if !utf8.Valid(p.raw) {
		return fmt.Errorf("%w: it is not UTF-8", errNotObject)
	}
	return decode(p.raw, func(d *jsontext.Decoder) error {
		err := p.root.readObject(d, p.raw)
		if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			return fmt.Errorf("%w: at byte %d: %w", errNotObject, syntax.ByteOffset+1, syntax.Err)
		}
		if err != nil {
			return fmt.Errorf("%w: %w", errNotObject, err)
		}
		if _, err := d.ReadToken(); err != io.EOF {
			return fmt.Errorf("%w: more follows the closing brace", errNotObject)
		}
		return nil
	})
}

// readObject reads the object that is next in d, a decoder of raw.
func (f *field) readObject(d *jsontext.Decoder, raw []byte) error {
	f.value.typ, f.decoded = jsonObject, true
	if _, err := d.ReadToken(); err != nil {
		return err
	}
	for d.PeekKind() != '}' {
		name, err := d.ReadToken()
		if err != nil {
			return err
		}
		member := f.put(name.String())
		// No expression can name what lies deeper.
		if d.PeekKind() == '{' && d.StackDepth() < MaxWhereDepth {
			err = member.readObject(d, raw)
		} else {
			var value jsontext.Value
			value, err = d.ReadValue()
			end := int(d.InputOffset())
			member.raw = raw[end-len(value) : end]
		}
		if err != nil {
			return err
		}
	}
	_, err := d.ReadToken()
	return err
}

// put returns an empty member, in the place of any that has the name.
func (f *field) put(name string) *field {
	if old := f.member(name); old != nil {
		*old = field{name: name}
		return old
	}
	f.members = append(f.members, field{name: name})
	if len(f.members) > maxScannedMembers {
		if f.byName == nil {
			f.byName = map[string]int{}
		}
		for i := len(f.byName); i < len(f.members); i++ {
			f.byName[f.members[i].name] = i
		}
	}
	return &f.members[len(f.members)-1]
}

func (f *field) member(name string) *field {
	if f.byName != nil {
		if i, ok := f.byName[name]; ok {
			return &f.members[i]
		}
		return nil
	}
	for i := range f.members {
		if f.members[i].name == name {
			return &f.members[i]
		}
	}
	return nil
}

// lookup returns nil for a field that is missing. The payload must have been read.
func (p *Payload) lookup(at path) *field {
	f := &p.root
	for i := 0; i < len(at) && f != nil; i++ {
		f = f.member(at[i])
	}
	return f
}

// null is the value of a missing field, and is never written.
var null scalar

func (f *field) scalar() *scalar {
	if f == nil {
		return &null
	}
	if !f.decoded {
		f.value, f.decoded = decodeScalar(f.raw), true
	}
	return &f.value
}

// decodeScalar reads a JSON value that is known to be valid.
func decodeScalar(raw []byte) scalar {
	switch raw[0] {
	case 'n':
		return null
	case 't', 'f':
		return boolScalar(raw[0] == 't')
	case '[':
		return scalar{typ: jsonArray}
	case '{':
		return scalar{typ: jsonObject}
	case '"':
		var buf [64]byte
		text, _ := jsontext.AppendUnquote(buf[:0], raw) // half a surrogate pair becomes U+FFFD
		return textScalar(string(text))
	}
	s, _ := numberScalar(string(raw))
	return s
}

// elements returns nil unless the field is an array.
func (f *field) elements() *array {
	if f.scalar().typ != jsonArray {
		return nil
	}
	if f.array == nil {
		f.array = &array{has: map[scalar]bool{}}
		_ = decode(f.raw, f.array.read) // the text was checked with the payload
	}
	return f.array
}

func (a *array) read(d *jsontext.Decoder) error {
	if _, err := d.ReadToken(); err != nil {
		return err
	}
	for d.PeekKind() != ']' {
		raw, err := d.ReadValue()
		if err != nil {
			return err
		}
		if s := decodeScalar(raw); jsonBool <= s.typ && s.typ <= jsonText && !a.has[s] {
			a.elements, a.has[s] = append(a.elements, s), true
		}
	}
	return nil
}
