// Package statefile writes the small files that a command must find whole after a
// crash: keys, cursors and a node's remembered peers.
package statefile
