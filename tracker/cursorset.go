package tracker

import "slices"

// cursorSeparator stands between the texts of a cursor's places. It is no part of
// base64, and is safe in a URL.
const cursorSeparator = "~"

// JoinCursors returns the one cursor of a subscription that follows several logs. Each
// of the given ones is a single place. The result is zero if any of them is.
func JoinCursors(cursors []Cursor) Cursor {
	if len(cursors) == 0 || slices.ContainsFunc(cursors, Cursor.IsZero) {
		return Cursor{}
	}
	joined := Cursor{place: cursors[0].place}
	for _, c := range cursors[1:] {
		joined.more = append(joined.more, c.place)
	}
	return joined
}

// SplitCursor reverses JoinCursors. The zero cursor has no parts.
func SplitCursor(c Cursor) []Cursor {
	if c.IsZero() {
		return nil
	}
	cursors := []Cursor{c.place.Cursor()}
	for _, place := range c.more {
		cursors = append(cursors, place.Cursor())
	}
	return cursors
}
