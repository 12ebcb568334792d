// Package damage tests real nodes whose files are damaged while they are stopped.
//
// SMARTPUBSUB_SLOW=1 runs some of the cases, and SMARTPUBSUB_FULL=1 runs all.
// Nothing imports this package.
package damage
