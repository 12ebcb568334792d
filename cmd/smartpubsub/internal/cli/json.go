package cli

import (
	"io"

	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// WriteJSON writes value as one line that is safe on a terminal, in one write.
func WriteJSON[T any](w io.Writer, value T) error {
	line, err := notation.JSONLine(value)
	if err == nil {
		_, err = w.Write(line)
	}
	return err
}
