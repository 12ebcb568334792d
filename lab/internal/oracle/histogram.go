package oracle

import (
	"math"
	"math/bits"
	"time"
)

// precision is the number of leading bits of a microsecond count that a
// histogram keeps: a quantile is off by less than 0.1%.
const precision = 10

// histogram holds millions of durations in a few hundred kilobytes.
type histogram struct {
	counts   []int
	total    int
	sum      float64 // of milliseconds
	min, max time.Duration
}

func (h *histogram) add(d time.Duration) {
	d = max(d, 0) // the clocks of separate machines differ
	micros := uint64(d.Microseconds())
	shift := max(0, bits.Len64(micros)-precision)
	bucket := shift<<precision | int(micros>>shift)
	if bucket >= len(h.counts) {
		h.counts = append(h.counts, make([]int, bucket+1-len(h.counts))...)
	}
	if h.total == 0 || d < h.min {
		h.min = d
	}
	h.counts[bucket]++
	h.total++
	h.sum += milliseconds(d)
	h.max = max(h.max, d)
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// quantile returns the nearest rank in milliseconds, or nil if there is none.
func (h *histogram) quantile(q float64) *float64 {
	if h.total == 0 {
		return nil
	}
	rank := int(math.Ceil(q*float64(h.total) - 1e-9))
	if rank >= h.total {
		return new(milliseconds(h.max))
	}
	bucket := 0
	for seen := h.counts[0]; seen < rank; seen += h.counts[bucket] {
		bucket++
	}
	shift := bucket >> precision
	middle := time.Duration(bucket&(1<<precision-1)<<shift+1<<shift/2) * time.Microsecond
	return new(milliseconds(min(max(middle, h.min), h.max)))
}
