// Package textfile reads text as people save it.
//
// A [Reader] gives the lines of a stream one at a time, as they arrive, in
// UTF-8 and with their numbers. Byte-order marks, UTF-16, any kind of line
// ending, blank lines and a missing final newline make no difference.
// [DecodeObject] reads a line as a JSON object whose keys may be in any letter
// case. What is ambiguous, such as a legacy code page or a key given twice, is
// refused with its place and cause, never guessed.
package textfile
