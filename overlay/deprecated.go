package overlay

import "time"

// Deprecated: use [UnderLoad].
func Patience(c Clock, timeout time.Duration) time.Duration { return UnderLoad(c, timeout) }
