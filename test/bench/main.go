// Command bench measures what a load costs three `node --data` processes on
// loopback, on Linux. It is its own publisher and subscriber, and checks what it reads back.
//
//	go build -o sp ./cmd/smartpubsub && go run ./test/bench -binary ./sp -load unique -then idle,find,kill
package main

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// loads give the attributes of the nth event. All have the topic orders.
var loads = map[string]func(n int) string{
	"one":    func(int) string { return "orders" },
	"unique": func(n int) string { return fmt.Sprint("orders/order:", n) },
	"wide":   func(n int) string { return fmt.Sprintf("orders/device:%d/eu/total=%d/weight=%d", n%2000, n%90, n%7) },
}

var steps = map[string]func(*bench) error{
	"idle": (*bench).idle, "find": (*bench).find, "restart": (*bench).restart, "replay": (*bench).replay,
	"replace": (*bench).replace, "kill": (*bench).kill,
}

type bench struct {
	*cluster
	load      func(int) string
	payload   int
	published int
}

func main() {
	command := flag.String("binary", "smartpubsub", "the command to run as nodes")
	load := flag.String("load", "one", "one topic; a unique topic beside it; or wide, with five attributes")
	events := flag.Int("events", 100_000, "how many events to publish")
	payload := flag.Int("payload", 256, "bytes in each, 8 at least")
	then := flag.String("then", "", "steps to take afterwards, with commas between: idle, find, restart, replay, replace, kill")
	flag.Parse()
	if err := run(*command, *load, *events, *payload, strings.FieldsFunc(*then, func(r rune) bool { return r == ',' })); err != nil {
		log.Fatal(err)
	}
}

func run(command, load string, events, payload int, then []string) error {
	for _, step := range then {
		if steps[step] == nil {
			return fmt.Errorf("there is no step %q", step)
		}
	}
	b := &bench{load: loads[load], payload: payload}
	if b.load == nil {
		return fmt.Errorf("there is no load %q", load)
	}
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return err
	}
	b.cluster = &cluster{binary: command, dir: dir}
	defer b.close()
	if err := b.start(3); err != nil {
		return err
	}
	began, before := time.Now(), b.usage()
	if _, err := b.publish(func() bool { return b.published < events }, 0); err != nil {
		return err
	}
	took, after := time.Since(began), b.usage()
	fmt.Printf("%s: %d events acknowledged, %.0f a second; the nodes used %.1f CPU seconds; the largest has had %.0f MiB of memory, and has %.0f MiB of disk\n",
		load, events, float64(events)/took.Seconds(), after.cpu-before.cpu, after.peakMiB, after.diskMiB)
	for _, step := range then {
		if err := steps[step](b); err != nil {
			return fmt.Errorf("%s: %w", step, err)
		}
	}
	return nil
}

// publish goes on for as long as more says, and returns the longest wait for an
// acknowledgement. With no pause, it keeps as many events in flight as it may.
func (b *bench) publish(more func() bool, pause time.Duration) (longest time.Duration, err error) {
	type sent struct {
		*smartpubsub.Pending
		at time.Time
	}
	pending, failed := make(chan sent, 1<<16), make(chan error)
	go func() {
		var first error
		for p := range pending {
			if _, err := p.Wait(context.Background()); first == nil {
				first = err
			}
			longest = max(longest, time.Since(p.at))
		}
		failed <- first
	}()
	payload := make([]byte, max(b.payload, 8))
	for ; err == nil && more(); b.published++ {
		_, _ = rand.Read(payload) // so that the disk can't compress it; it never fails
		binary.BigEndian.PutUint64(payload, uint64(b.published))
		p := sent{at: time.Now()}
		if p.Pending, err = b.client.PublishAsync(context.Background(), predicate.MustParse(b.load(b.published)), payload); err == nil {
			pending <- p
		}
		time.Sleep(pause)
	}
	close(pending)
	if refused := <-failed; err == nil {
		err = refused
	}
	return longest, err
}
