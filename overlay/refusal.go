package overlay

import (
	"errors"
	"fmt"
	"strings"
)

// ErrRefused means that a limit, a rule or a validator turned a request down.
var ErrRefused = errors.New("refused")

// maxReason bounds the text of a refusal, in a message and in an error.
const maxReason = 300

// Refusal makes an error of the reason that a peer gave, which may be any text.
func Refusal(by ID, why string) error {
	return fmt.Errorf("%w by peer %s: %.*q", ErrRefused, by, maxReason, why)
}

// Reason is the text to send a peer whose request is refused because of err.
func Reason(err error) string {
	text := strings.TrimPrefix(err.Error(), ErrRefused.Error()+": ")
	return strings.ToValidUTF8(text[:min(len(text), maxReason)], "?")
}
