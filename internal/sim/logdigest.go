package sim

import "os"

// Test is the part of testing.TB that LogDigest needs.
type Test interface {
	Name() string
	Cleanup(func())
	Log(...any)
}

// LogDigest logs the network's Digest when the test ends, if SMARTPUBSUB_DIGESTS
// is set. tools/samebytes.sh compares these lines between two commits.
func (n *Network) LogDigest(t Test) {
	if os.Getenv("SMARTPUBSUB_DIGESTS") != "" {
		t.Cleanup(func() { t.Log("DIGEST", t.Name(), n.config.Seed, n.digest) })
	}
}
