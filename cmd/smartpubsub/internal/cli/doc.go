// Package cli is what every subcommand shares: running a command line, turning
// errors into exit statuses, checking arguments, flags with units, and output that
// is safe for a terminal.
package cli
