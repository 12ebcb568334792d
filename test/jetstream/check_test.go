package main

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
)

func TestCheckerNoticesEveryWrongDelivery(t *testing.T) {
	wide := load{wide: true}
	deliver := func(c *checker, events ...int) {
		for _, n := range events {
			c.deliver(wide.subject(n), new(payload).of(n))
		}
	}
	for name, test := range map[string]struct {
		deliveries func(*checker)
		want       string
	}{
		"all is well":       {func(c *checker) { deliver(c, 0, 1, 2) }, ""},
		"one is lost":       {func(c *checker) { deliver(c, 0, 2) }, "event 1 was lost"},
		"the last is lost":  {func(c *checker) { deliver(c, 0, 1) }, "event 2 was lost"},
		"two change places": {func(c *checker) { deliver(c, 0, 2, 1) }, "event 1 was lost or overtaken"},
		"one comes twice":   {func(c *checker) { deliver(c, 0, 1, 1, 2) }, "event 1 was repeated"},
		"the last is twice": {func(c *checker) { deliver(c, 0, 1, 2, 2) }, "event 2 was repeated"},
		"a bit is flipped": {func(c *checker) {
			data := new(payload).of(0)
			data[payloadSize-1] ^= 1
			c.deliver(wide.subject(0), data)
			deliver(c, 1, 2)
		}, "event 0 was altered"},
		"a payload is cut":       {func(c *checker) { c.deliver(wide.subject(0), nil) }, "event 0 was altered"},
		"the attributes differ":  {func(c *checker) { c.deliver(wide.subject(1), new(payload).of(0)) }, "event 0 was altered"},
		"the subscription fails": {func(c *checker) { c.fail(errors.New("a gap")) }, "a gap"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, verdict := newChecker(wide.subject), make(chan error)
				go func() { verdict <- c.await(t.Context(), 3, patience) }()
				synctest.Wait()
				test.deliveries(c)
				err := <-verdict
				if err == nil { // A fault may follow the last event that was awaited.
					err = c.await(t.Context(), 3, patience)
				}
				if (err == nil) != (test.want == "") || (err != nil && !strings.Contains(err.Error(), test.want)) {
					t.Errorf("got %v, want %q", err, test.want)
				}
			})
		})
	}
}
