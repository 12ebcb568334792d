package vizpub

import "time"

// A recording is the magic, a version byte, and blocks. A block is a length
// (uvarint) and a zstd frame with a checksum, which holds whole entries. An
// entry is a tag and its fields; docs/vizpub.md lists them.
const (
	magic   = "VIZPUB"
	version = 1
)

const (
	tagHeader byte = iota + 1
	tagState
	tagControl
	tagPublications
	tagLeave
	tagInterval
	tagOwed
	tagEnd
)

// The Collector keeps within these limits and the Reader enforces them, so
// that a small file can't claim all memory.
const (
	maxString = 64 << 10
	maxNodes  = 1 << 18
	// maxItems bounds, each by itself, the publications of an interval, the
	// receivers of an event, and the lists of all live nodes together.
	maxItems = 1 << 22
	// maxIntervalText bounds the new strings that one interval brings.
	maxIntervalText = 256 << 20
	// A block is written once it reaches blockTarget; its last entry may
	// take it as far as maxBlock.
	blockTarget = 1 << 20
	maxBlock    = 64 << 20
	// publicationsPerEntry keeps an entry of the longest strings in a block.
	publicationsPerEntry = 256
)

// A string is written once, and from then on as its place in a table. Both
// sides empty a table at the same string, when it is full. Events have a table
// of their own, so that their endless stream does not push out the names.
const (
	maxTableStrings = 1 << 17
	maxTableBytes   = 16 << 20
)

func tableFull(strings, bytes int) bool {
	return strings >= maxTableStrings || bytes >= maxTableBytes
}

// Header describes a recording.
type Header struct {
	// Title is shown above the picture, such as "tracked, fault".
	Title string
	// Interval is the intended time between polls. [Merge] aligns on it.
	// 0 means one second.
	Interval time.Duration
}
