package contract

import "iter"

// Reader is a Store that can be read while the node runs. It stands apart from
// Store so that an Env written before it existed is still an Env.
type Reader interface {
	// Read runs job off the loop once all earlier writes can be read, and then done
	// on the loop. job must not touch the protocol's state. If it fails, or the disk
	// does, the node stops and done is not called.
	Read(job func(View) error, done func())
}

// View reads a Store. What it returns must not be written.
type View interface {
	Get(key string) (value []byte, ok bool)
	// Scan yields what is below a path, in key order, from the first key after
	// path + "/" + after. It yields the keys without the path and the slash.
	Scan(path, after string) iter.Seq2[string, []byte]
}
