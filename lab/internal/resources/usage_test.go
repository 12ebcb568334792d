package resources

import (
	"testing"
	"time"
)

func TestTheMeterIsBoundedAndStaysPrecise(t *testing.T) {
	var sent int64
	m := NewMeter(func() int64 { return sent })
	for ; sent < 5*maxSamples; sent++ {
		m.Sample(time.Duration(sent) * SampleEvery)
	}
	usage := m.Usage()
	if got := usage.Until(30_000 * SampleEvery).Bytes; len(usage.Samples) > maxSamples+1 || got < 30_000 || got > 30_015 {
		t.Errorf("%d samples, and %d bytes by the 30,000th", len(usage.Samples), got)
	}
}
