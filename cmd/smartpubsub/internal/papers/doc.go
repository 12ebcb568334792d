// Package papers holds what the four papers report, the runs that answer each figure,
// and the page and the table that set the two side by side. Each paper has a file.
// The package runs nothing itself.
package papers
