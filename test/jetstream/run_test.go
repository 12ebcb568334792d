package main

import "testing"

func TestPipelineFillsItsWindowAndAwaitsEveryEvent(t *testing.T) {
	const first, end = 5, 25
	for _, inFlight := range []int{1, 8, 100} {
		sent, awaited, most := first, first, 0
		err := pipeline(first, end, inFlight, func(n int) (int, error) {
			sent++
			most = max(most, sent-awaited)
			return n, nil
		}, func(n int) error {
			if n != awaited {
				t.Errorf("a window of %d: waited for event %d, where %d was the oldest", inFlight, n, awaited)
			}
			awaited++
			return nil
		})
		if err != nil || sent != end || awaited != end || most != min(inFlight, end-first) {
			t.Errorf("a window of %d: sent up to %d and awaited up to %d, with at most %d in flight: %v", inFlight, sent, awaited, most, err)
		}
	}
}
