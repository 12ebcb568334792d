package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Fields maps each key that an object may have, in lower case, to the pointer
// that its value is decoded into, as by json.Unmarshal. A nil target accepts
// the key and ignores its value. To learn whether a key was given, use a pointer
// to a pointer, which stays nil if it was not.
type Fields map[string]any

// DecodeObject decodes text, which holds one JSON object and nothing else.
// Keys may be in any letter case, and null is the same as an absent key. It
// refuses an unknown key, a key given twice in whatever case, and text that
// encoding/json would silently repair.
func DecodeObject(text []byte, fields Fields) error {
	if err := checkUTF8(text); err != nil {
		return err
	}
	if !json.Valid(text) {
		return syntaxError(text)
	}
	if err := checkEscapes(text); err != nil {
		return err
	}
	dec := json.NewDecoder(bytes.NewReader(text))
	if open, err := dec.Token(); err != nil || open != json.Delim('{') {
		return errors.New("not a JSON object: " + oneObjectPerLine)
	}
	written := make(map[string]string, len(fields))
	for dec.More() {
		token, err := dec.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string) // the text is valid, so keys are strings
		name := strings.ToLower(strings.TrimSpace(key))
		target, known := fields[name]
		if !known {
			return fmt.Errorf("unknown key %.40q; the keys are %s", key, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
		}
		if first, again := written[name]; again {
			return fmt.Errorf("key given twice, as %q and as %q; keep one", first, key)
		}
		written[name] = key
		if err := decodeValue(dec, key, target); err != nil {
			return err
		}
	}
	return nil
}

// oneObjectPerLine is the advice that ends each error about a line's syntax.
const oneObjectPerLine = "write one complete object, {…}, on each line"

func decodeValue(dec *json.Decoder, key string, target any) error {
	if target == nil {
		target = new(json.RawMessage)
	}
	err := dec.Decode(target)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("key %q: want %s, got %.40s", key, describe(mismatch.Type), mismatch.Value)
	}
	if err != nil {
		return fmt.Errorf("key %q: %w", key, err)
	}
	return nil
}

func describe(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return "a string in double quotes"
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return "a base64 string"
	case t.Kind() == reflect.Slice:
		return "a list in square brackets"
	case zero.CanInt(), zero.CanUint():
		return "a whole number"
	}
	return "a " + t.Kind().String()
}

func syntaxError(text []byte) error {
	err := json.NewDecoder(bytes.NewReader(text)).Decode(new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		at := min(int(syntax.Offset), len(text))
		return fmt.Errorf("not JSON at column %d: %w; %s", utf8.RuneCount(text[:at]), err, oneObjectPerLine)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return errors.New("the JSON is cut short: " + oneObjectPerLine)
	}
	return errors.New("more text follows the JSON value: " + oneObjectPerLine)
}

// checkEscapes refuses half a surrogate pair in valid JSON, which
// encoding/json would turn into U+FFFD.
func checkEscapes(text []byte) error {
	for at := 0; at < len(text); at++ {
		if text[at] != '\\' {
			continue
		}
		if c := escaped(text[at:]); utf16.IsSurrogate(c) {
			if utf16.DecodeRune(c, escaped(text[at+6:])) == utf8.RuneError {
				return fmt.Errorf("%s at column %d is half of a surrogate pair", text[at:at+6], utf8.RuneCount(text[:at])+1)
			}
			at += 6
		}
		at++
	}
	return nil
}

// escaped returns the code of the \u escape that text starts with, or zero.
func escaped(text []byte) rune {
	if len(text) < 6 || text[0] != '\\' || text[1] != 'u' {
		return 0
	}
	code, _ := strconv.ParseUint(string(text[2:6]), 16, 16) // the text is valid JSON
	return rune(code)
}
