package gateway

import "fmt"

// framing is a format of streams. A line is JSON with its newline, and a cursor may be empty.
type framing interface {
	contentType() string
	start(cursor string) []byte
	event(line []byte, cursor string) []byte
	gap(line []byte) []byte
	keepAlive(cursor string) []byte
	end(cursor string) []byte
}

type jsonLines struct{}

func (jsonLines) contentType() string                { return typeLines }
func (jsonLines) start(string) []byte                { return nil }
func (jsonLines) event(line []byte, _ string) []byte { return line }
func (jsonLines) gap(line []byte) []byte             { return line }
func (jsonLines) end(string) []byte                  { return nil }

// keepAlive is a space, which becomes the start of the next line. An empty line would
// break a reader that parses each line as JSON.
func (jsonLines) keepAlive(string) []byte { return []byte(" ") }

// serverSentEvents gives the cursor between events too. An EventSource takes note of an
// id that has no data, so it loses nothing if it is cut off before its first event, and
// stays within retention however rare its matches are.
type serverSentEvents struct{}

func idField(cursor string) string {
	if cursor == "" {
		return "" // An empty id would make the reader forget the one that it has.
	}
	return "id: " + cursor + "\n"
}

func (serverSentEvents) contentType() string { return typeEvents }

func (serverSentEvents) start(cursor string) []byte {
	return fmt.Appendf(nil, "retry: 1000\n%s\n", idField(cursor))
}

func (serverSentEvents) event(line []byte, cursor string) []byte {
	return fmt.Appendf(nil, "%sdata: %s\n", idField(cursor), line)
}

func (serverSentEvents) gap(line []byte) []byte {
	return fmt.Appendf(nil, "event: gap\ndata: %s\n", line)
}

func (serverSentEvents) keepAlive(cursor string) []byte {
	return fmt.Appendf(nil, ": keep-alive\n%s\n", idField(cursor))
}

// end lets an EventSource close, which would otherwise connect again.
func (serverSentEvents) end(cursor string) []byte {
	return fmt.Appendf(nil, "event: end\n%sdata: {}\n\n", idField(cursor))
}
