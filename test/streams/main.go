// Command streams measures what many open HTTP streams cost a `node --http` process, on
// Linux. Each stream has a filter of its own that matches 1% of the events, and one more
// stream, which matches all, is never read. It exits 1 unless every stream that is read
// gets exactly its events, in order.
//
//	go build -o sp ./cmd/smartpubsub && go run ./test/streams -binary ./sp
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

var (
	binary   = flag.String("binary", "smartpubsub", "the command to run as nodes")
	nodes    = flag.Int("nodes", 3, "nodes in the network; the first has the streams, and the last takes the events")
	streams  = flag.Int("streams", 1000, "streams that are read")
	rate     = flag.Int("rate", 1000, "events a second")
	duration = flag.Duration("duration", time.Minute, "how long to publish")
	where    = flag.Bool("where", false, "filter on the payload, and not on an attribute")
)

// record is a payload. The events take turns through the slots, of which each stream wants a hundredth.
type record struct {
	N       int    `json:"n"`
	Slot    int    `json:"slot"`
	Sent    int64  `json:"sent"`
	Padding string `json:"padding"`
}

func slots() int          { return *streams + width() - 1 }
func width() int          { return *streams / 99 }
func slotOf(n int) int    { return n * 7919 % slots() }
func wants(i, n int) bool { return i <= slotOf(n) && slotOf(n) < i+width() }

func main() {
	flag.Parse()
	if *nodes < 1 || *streams < 100 || *rate < 1 {
		log.Fatal("it takes at least 1 node, 100 streams and 1 event a second")
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	network, err := startNetwork(*binary, *nodes)
	defer network.stop()
	if err != nil {
		return err
	}
	first, last := network[0], network[len(network)-1]
	events := int(duration.Seconds() * float64(*rate))
	ctx, cancel := context.WithTimeout(context.Background(), 2**duration+time.Minute)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)

	began := time.Now()
	unread, err := open(ctx, first.url, url.Values{"filter": {"orders"}})
	if err != nil {
		return err
	}
	delays := make([][]time.Duration, *streams)
	for i := range *streams {
		query := url.Values{"filter": {fmt.Sprintf("orders/slot[%d,%d)", i, i+width())}}
		if *where {
			query = url.Values{"filter": {"orders"}, "where": {fmt.Sprintf("slot >= %d and slot < %d", i, i+width())}}
		}
		body, err := open(ctx, first.url, query)
		if err != nil {
			return err
		}
		group.Go(func() (err error) {
			delays[i], err = read(body, i, events)
			return err
		})
	}
	fmt.Printf("%d streams opened in %.1f s\n", *streams+1, time.Since(began).Seconds())

	began, before := time.Now(), first.cpuSeconds()
	group.Go(func() error { return publish(ctx, last.url, events) })
	if err := group.Wait(); err != nil {
		return err
	}
	all := slices.Sorted(slices.Values(slices.Concat(delays...)))
	fmt.Printf("%d events in %.1f s; all %d deliveries came, %.2f%% of the events to each stream; median delay %v, 99th percentile %v\n",
		events, time.Since(began).Seconds(), len(all), 100*float64(len(all))/float64(events**streams), all[len(all)/2].Round(time.Millisecond), all[len(all)*99/100].Round(time.Millisecond))
	fmt.Printf("the node with the streams used %.1f CPU seconds, and at most %.0f MiB of memory\n", first.cpuSeconds()-before, first.peakMiB())
	return unread.Close()
}

func request(ctx context.Context, method, target string, body io.Reader) (io.ReadCloser, error) {
	r, err := http.NewRequestWithContext(ctx, method, target, body)
	if err != nil {
		return nil, err
	}
	r.Header.Set("Content-Type", "application/x-ndjson")
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		problem, _ := io.ReadAll(response.Body)
		return nil, fmt.Errorf("%s %s: %s %s", method, target, response.Status, problem)
	}
	return response.Body, nil
}

func open(ctx context.Context, node string, query url.Values) (io.ReadCloser, error) {
	return request(ctx, http.MethodGet, node+"/v1/events?"+query.Encode(), nil)
}

// read checks the events of stream i, and returns how long each took.
func read(body io.Reader, i, events int) (delays []time.Duration, err error) {
	lines := bufio.NewReader(body)
	for n := range events {
		if !wants(i, n) {
			continue
		}
		var (
			event struct{ Payload string }
			got   record
		)
		line, err := lines.ReadBytes('\n')
		if err == nil {
			err = errors.Join(json.Unmarshal(line, &event), json.Unmarshal([]byte(event.Payload), &got))
		}
		if err != nil || got.N != n {
			return nil, errors.Join(fmt.Errorf("stream %d is owed event %d, and got %q", i, n, line), err)
		}
		delays = append(delays, time.Since(time.UnixMicro(got.Sent)))
	}
	return delays, nil
}

// publish posts the events that are due, one request at a time, so that they keep their order.
func publish(ctx context.Context, node string, events int) error {
	began, tick := time.Now(), time.NewTicker(10*time.Millisecond)
	defer tick.Stop()
	for n := 0; n < events; <-tick.C {
		var lines strings.Builder
		for due := min(events, int(time.Since(began).Seconds()*float64(*rate))); n < due; n++ {
			// A delay counts from when the event was due, so that a slow publisher hides none.
			due := began.Add(time.Duration(n) * time.Second / time.Duration(*rate))
			payload, _ := json.Marshal(record{n, slotOf(n), due.UnixMicro(), strings.Repeat("x", 200)})
			fmt.Fprintf(&lines, `{"attributes":"orders/slot=%d","payload":%q}`+"\n", slotOf(n), payload)
		}
		answer, err := request(ctx, http.MethodPost, node+"/v1/events", strings.NewReader(lines.String()))
		if err != nil {
			return err
		}
		_, err = io.Copy(io.Discard, answer)
		if err = errors.Join(err, answer.Close()); err != nil {
			return err
		}
	}
	return nil
}
