// Package textfile reads text as people save it.
//
// A [Reader] gives the lines of a stream one at a time, as they arrive, in
// UTF-8 and with their numbers. Byte-order marks, UTF-16, any kind of line
// ending, blank lines and a missing final newline make no difference.
// [DecodeObject] reads a line as a JSON object whose keys may be in any letter
// case. [Records] gives the lines, or the elements of a JSON array, and [Table]
// the rows of a CSV file however a spreadsheet has saved it. What is ambiguous,
// such as a decimal comma or a key given twice, is refused with its place and
// cause. Where a Table takes the likely reading, it says so.
package textfile
