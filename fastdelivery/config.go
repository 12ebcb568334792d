package fastdelivery

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// Defaults of Config.
const (
	// DefaultRegionLimit keeps small groups at one hop. A higher limit spares more
	// subscribers the second hop, and costs the publisher a copy for each.
	DefaultRegionLimit = 8
	// DefaultWindow holds ten seconds, twice what a silent crash takes to notice,
	// of 3,000 small events a second.
	DefaultWindow = 32 << 20
	// DefaultMemory lets eight groups be that busy at once.
	DefaultMemory = 8 * DefaultWindow
)

// Limits. Past one, the refusal names it.
const (
	// maxCapacity caps the capacity that a subscriber claims, and with it the
	// number of subscribers that one failure delays.
	maxCapacity = 256
	// maxGroups is how many groups a node can have open.
	maxGroups = 1024
	// MaxMembers is how many subscriptions a group takes, and maxMembersPerPeer
	// how many of them from one peer.
	MaxMembers        = 16384
	maxMembersPerPeer = 64
	// maxPredicate is the longest predicate of a group or a member, in bytes.
	maxPredicate = 2 << 10
	// maxRegion is the longest name of a region, in bytes.
	maxRegion = 64
	// MinWindow has room for a few events of the largest size.
	MinWindow = 4 * event.MaxPayload
)

const (
	// stallAfter is how long an answer or an announced event may be overdue. A
	// shorter time leaves a stalled helper sooner, and a busy one more often.
	stallAfter = 3 * time.Second
	// announceEvery is how often children hear how far the group has come.
	announceEvery = 2 * time.Second
	// renewEvery is how often a subscriber repeats its join. A membership lasts
	// for memberLease without that.
	renewEvery  = 10 * time.Second
	memberLease = 6 * renewEvery
	// publisherTimeout is how long a publisher may be down before its subscribers give
	// up. It lets them sit out a short partition or a false alarm.
	publisherTimeout = 10 * time.Second
	// A group that closes waits for its subscribers to get the last events, but
	// for less when the whole node is leaving.
	linger        = 10 * time.Second
	lingerLeaving = 2 * time.Second
	// joinTimeout bounds a first join that a live peer leaves unanswered.
	joinTimeout = 20 * time.Second
	// requestTimeout bounds a post and a search. It leaves time to find a new
	// rendezvous after silent crashes, which take up to ten seconds each.
	requestTimeout = 45 * time.Second
)

// Config sets up a node's part in groups. The zero value works.
type Config struct {
	// Region is where the node is, as a subscriber. Letter case is ignored.
	Region string
	// Capacity is how many other subscribers the node will serve in each group
	// that it joins. With 0, and as a client, it is never a helper.
	Capacity int
	// RegionLimit is how many subscribers of a region a publisher serves itself,
	// besides helpers, before it recruits one.
	RegionLimit int
	// Window is how many bytes of a group's latest events a publisher or helper
	// keeps for resending. It is at least MinWindow.
	Window int
	// Memory bounds all of the node's windows together. It is at least Window.
	Memory int
	// Replicas is the number of backups of a board.
	Replicas int
}

func (c Config) withDefaults() Config {
	c.Capacity = min(max(c.Capacity, 0), maxCapacity)
	c.RegionLimit = cmp.Or(max(c.RegionLimit, 0), DefaultRegionLimit)
	c.Window = max(cmp.Or(c.Window, DefaultWindow), MinWindow)
	c.Memory = max(cmp.Or(c.Memory, DefaultMemory), c.Window)
	c.Replicas = max(c.Replicas, 0)
	return c
}

// CheckRegion returns an error if the name can't be a region's.
func CheckRegion(name string) error {
	if len(name) > maxRegion {
		return fmt.Errorf("a region's name of %d bytes, where the limit is %d", len(name), maxRegion)
	}
	if !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("the region %q is not printable text", name)
	}
	return nil
}

// regionKey makes names that differ in case or spacing the same region.
func regionKey(name string) string {
	return strings.ToLower(strings.Join(strings.Fields(name), " "))
}
