// Package notation has the forms of text that the command and the HTTP gateway share, so
// that what one of them prints or accepts, the other does too: an event as a line of JSON,
// a time in the past, and advice on a predicate that looks like another system's.
package notation
