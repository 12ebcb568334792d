package experiment

import "io"

// Options are what a run does besides measuring.
type Options struct {
	// Record, if set, is written a VizPub recording.
	Record io.Writer
	// Progress, if set, is told often what the run is doing.
	Progress func(phase string, done, total int)
	// Window, if set, is called just before the first event, and the function
	// that it returns just after the last delivery is judged, with all nodes up.
	Window func() (end func())
}

// ReportProgress calls Progress, if that is set.
func (o Options) ReportProgress(phase string, done, total int) {
	if o.Progress != nil {
		o.Progress(phase, done, total)
	}
}

// OpenWindow calls Window, if that is set.
func (o Options) OpenWindow() (end func()) {
	if o.Window == nil {
		return func() {}
	}
	return o.Window()
}
