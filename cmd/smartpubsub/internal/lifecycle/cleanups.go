package lifecycle

// Cleanups undoes a start-up, last step first.
type Cleanups []func() error

// Add notes how to undo the step that has just succeeded.
func (c *Cleanups) Add(undo func() error) { *c = append(*c, undo) }

// Run runs them all, and returns the first error.
func (c *Cleanups) Run() (first error) {
	for i := len(*c) - 1; i >= 0; i-- {
		if err := (*c)[i](); first == nil {
			first = err
		}
	}
	*c = nil
	return first
}
