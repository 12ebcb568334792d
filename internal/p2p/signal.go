package p2p

// notify wakes the goroutine that waits on c, which has room for one signal. It
// never blocks, and signals that have not been received yet count as one.
func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// isClosed reports whether c, on which nothing is ever sent, has been closed.
func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
