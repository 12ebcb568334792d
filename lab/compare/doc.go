// Package compare sets reports side by side, as a table for a terminal or as one
// self-contained page with charts.
//
// It takes reports from anywhere, such as the command's runs or Testground's.
// Those that differ only in their seed are repeats of one case, and are shown as
// a median with its range. Both forms begin with the finding in words, and call no
// difference that lies within the spread of the repeats.
package compare
