package main

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

const (
	topic       = "orders"
	payloadSize = 256
	window      = 1024
)

// load is one row of the table. Both sides are given the same.
type load struct {
	Row         int    `json:"row"`
	Name        string `json:"load"`
	Events      int    `json:"events"`
	Subscribers int    `json:"subscribers"`
	InFlight    int    `json:"in_flight"`
	// wide gives each event five attributes in place of one.
	wide bool
	// syncAlways makes JetStream sync before it acknowledges, as our nodes do in every row.
	syncAlways bool
}

var loads = []load{
	{Row: 1, Name: "One topic, one subscriber", Events: 200_000, Subscribers: 1, InFlight: window},
	{Row: 2, Name: "Five attributes, 2,000 devices", Events: 120_000, Subscribers: 1, InFlight: window, wide: true},
	{Row: 3, Name: "One topic, 20 subscribers", Events: 40_000, Subscribers: 20, InFlight: window},
	{Row: 4, Name: "The first, JetStream with `sync_interval: always`", Events: 100_000, Subscribers: 1, InFlight: window, syncAlways: true},
	{Row: 5, Name: "The same, each publish awaited", Events: 2_000, Subscribers: 1, InFlight: 1, syncAlways: true},
}

// chooseLoads returns the rows that a list such as "1,3" names, with their numbers of events scaled.
func chooseLoads(rows string, scale float64) ([]load, error) {
	const maxScale = 1000
	if !(scale > 0 && scale <= maxScale) {
		return nil, fmt.Errorf("-scale %v: it must be above 0, and at most %d", scale, maxScale)
	}
	var chosen []load
	for word := range strings.SplitSeq(rows, ",") {
		row, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || row < 1 || row > len(loads) {
			return nil, fmt.Errorf("-rows %q: give numbers from 1 to %d, with commas between", rows, len(loads))
		}
		l := loads[row-1]
		l.Events = int(math.Ceil(float64(l.Events) * scale))
		if !slices.Contains(chosen, l) {
			chosen = append(chosen, l)
		}
	}
	return chosen, nil
}

// attributes returns those of the nth event, as Predicate.String spells them.
func (l load) attributes(n int) string {
	return l.label("device:%d/eu/"+topic+"/total=%d/weight=%d", n)
}

// subject returns the same attributes as a NATS subject, with a token for each.
func (l load) subject(n int) string { return l.label(topic+".%d.eu.%d.%d", n) }

func (l load) label(wideFormat string, n int) string {
	if !l.wide {
		return topic
	}
	return fmt.Sprintf(wideFormat, n%2000, n%90, n%7)
}

// payload is an event's number, and then random bytes that follow from that number,
// so that a subscriber can check them and nothing can compress them.
type payload [payloadSize]byte

// of makes p the payload of the nth event, and returns its bytes.
func (p *payload) of(n int) []byte {
	binary.BigEndian.PutUint64(p[:], uint64(n))
	random := rand.NewPCG(uint64(n), uint64(n))
	for i := 8; i < len(p); i += 8 {
		binary.BigEndian.PutUint64(p[i:], random.Uint64())
	}
	return p[:]
}
