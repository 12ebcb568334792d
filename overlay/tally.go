package overlay

// Tally counts what each peer makes a node keep, so that it can be limited.
type Tally map[ID]int

// Add changes a peer's count, and forgets a peer whose count is zero.
func (t Tally) Add(peer ID, change int) {
	if t[peer] += change; t[peer] == 0 {
		delete(t, peer)
	}
}
