package pulsarcast

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

const (
	// maxFetching blocks are fetched at once, and at most maxFetches callers wait.
	maxFetching = 32
	maxFetches  = 4 * maxHeads
	// maxDepth is the most events in the answer to one fetch.
	maxDepth = 256
	// fetchTimeout is how long a neighbour has to answer.
	fetchTimeout = 5 * time.Second
	// maxServed is the bytes that one peer's fetches get in a tick.
	maxServed = 16 << 20
	// stepsPerByte is how much work on expressions counts as a byte served.
	stepsPerByte = 4
	// neighboursToAsk is how many neighbours are asked for a block of an unknown topic.
	neighboursToAsk = 2
)

// errBadBlock means that a block was found, and is not worth fetching again.
var errBadBlock = errors.New("invalid block")

// fetcher gets blocks by CID: from the cache, then neighbours, then the DHT.
type fetcher struct {
	*Topics
	fetches overlay.Map[cid.Cid, *blockFetch]
	queue   []*blockFetch
	active  int
	callers int
	served  map[overlay.ID]int
	// postponed is other peers' fetches that are better answered in a moment.
	postponed overlay.Map[peerFetch, postponement]
}

type peerFetch struct {
	from overlay.ID
	id   cid.Cid
}

type postponement struct {
	fetch *wire.TopicFetch
	since time.Time
}

// fetchRequest says what to fetch, and where.
type fetchRequest struct {
	id cid.Cid
	// depth asks for that many events of the chain, back from id.
	depth uint64
	peers []overlay.ID
	// skipDHT limits the fetch to the peers.
	skipDHT bool
	// tree, if set, has children that are likely to miss the same event.
	tree *tree.Tree
	// sieve, if set, makes a header do for an event that doesn't pass it.
	sieve *sieve
}

type blockFetch struct {
	fetchRequest
	done   []func(*cached, error)
	asking overlay.ID
	asked  time.Time
	sifted bool // the peer was asked with the sieve
}

// fetch calls done on a later turn, with a block that is then in the cache, or a header
// that is then in the request's sieve.
func (f *fetcher) fetch(req fetchRequest, done func(*cached, error)) {
	var err error
	b := f.cache.get(req.id)
	switch running := f.fetches.Get(req.id); {
	case b != nil:
	case !event.IsBlockID(req.id):
		err = fmt.Errorf("%w: %s is not the ID of a topic or an event", errBadBlock, req.id)
	case f.callers >= maxFetches:
		err = fmt.Errorf("%w: over the limit of %d fetches at once", overlay.ErrRefused, maxFetches)
	case running != nil:
		f.callers++
		running.done, running.skipDHT = append(running.done, done), running.skipDHT && req.skipDHT
		if running.sieve != req.sieve {
			running.sieve = nil
		}
		return
	default:
		f.callers++
		running = &blockFetch{fetchRequest: req, done: []func(*cached, error){done}}
		f.fetches.Set(req.id, running)
		f.queue = append(f.queue, running)
		f.start()
		return
	}
	f.peer.After(0, func() { done(b, err) })
}

func (f *fetcher) start() {
	for f.active < maxFetching && len(f.queue) > 0 {
		x := f.queue[0]
		f.queue[0], f.queue = nil, f.queue[1:]
		f.active++
		f.next(x)
	}
}

// next tries the cache, then the next peer, and last the DHT.
func (f *fetcher) next(x *blockFetch) {
	x.asking = ""
	if b := f.cache.get(x.id); b != nil {
		f.peer.After(0, func() { f.finish(x, b, nil) })
		return
	}
	for len(x.peers) > 0 {
		peer := x.peers[0]
		if x.peers = x.peers[1:]; peer != "" && peer != f.peer.Self() && !f.peer.Links.IsDown(peer) {
			x.peers = slices.DeleteFunc(slices.Clone(x.peers), func(id overlay.ID) bool { return id == peer })
			f.ask(x, peer)
			return
		}
	}
	if x.skipDHT {
		f.peer.After(0, func() { f.finish(x, nil, overlay.ErrNotFound) })
		return
	}
	f.fromDHT(x.id, func(b *cached, e *event.Event, err error) {
		if e == nil {
			f.finish(x, b, err)
		} else {
			f.openEvent(x, e)
		}
	})
}

func (f *fetcher) ask(x *blockFetch, peer overlay.ID) {
	x.asking, x.asked = peer, f.peer.Now()
	m := &wire.TopicFetch{Id: x.id.Bytes(), Depth: uint32(min(x.depth, maxDepth))}
	if x.sifted = x.sieve != nil && (peer == x.tree.Parent() || peer == x.tree.Root()); x.sifted {
		m.Sieve = x.sieve.toWire()
	}
	f.send(peer, "", &wire.Topic{Body: &wire.Topic_Fetch{Fetch: m}})
}

// fromDHT gives a descriptor, or a signed event whose rules are yet to be checked.
func (f *fetcher) fromDHT(id cid.Cid, done func(*cached, *event.Event, error)) {
	f.peer.GetBlock(id, func(block []byte, err error) {
		if err != nil {
			done(nil, nil, err)
			return
		}
		var (
			d *event.Descriptor
			e *event.Event
		)
		switch {
		case event.BlockID(block) != id:
			err = errors.New("the bytes don't hash to the CID")
		case event.IsDescriptor(block):
			d, err = f.peer.Verifier.OpenDescriptor(block)
		default:
			e, err = f.peer.Verifier.Open(block)
		}
		switch {
		case err != nil:
			f.peer.Malformed("", err)
			done(nil, nil, fmt.Errorf("%w: %w", errBadBlock, err))
		case d != nil:
			done(f.cache.addDescriptor(d), nil, nil)
		default:
			done(nil, e, nil)
		}
	})
}

// openEvent finds the descriptor of an event from the DHT, and then sends the
// event to this node, since the validator runs off the loop.
func (f *fetcher) openEvent(x *blockFetch, e *event.Event) {
	validate := func(b *cached, _ *event.Event, err error) {
		switch {
		case err != nil && !errors.Is(err, errBadBlock):
			f.finish(x, nil, fmt.Errorf("its topic %s: %w", e.Scope, err))
		case b == nil || b.event != nil:
			f.finish(x, nil, fmt.Errorf("%w: the event is not of an authored topic", errBadBlock))
		default:
			x.asking, x.asked = f.peer.Self(), f.peer.Now()
			f.send(x.asking, "", blocksMessage(x.id, [][]byte{b.block()}), event.Copy{Event: e, Hops: 1})
		}
	}
	if b := f.cache.get(e.Scope); b != nil || !event.IsBlockID(e.Scope) {
		validate(b, nil, nil)
	} else {
		f.fromDHT(e.Scope, validate)
	}
}

func (f *fetcher) finish(x *blockFetch, b *cached, err error) {
	f.fetches.Delete(x.id)
	f.active--
	f.callers -= len(x.done)
	f.start()
	for _, done := range x.done {
		done(b, err)
	}
}

func blocksMessage(id cid.Cid, descriptors [][]byte) *wire.Topic {
	return &wire.Topic{Descriptors: descriptors, Body: &wire.Topic_Blocks{Blocks: &wire.TopicBlocks{Id: id.Bytes()}}}
}

func (f *fetcher) serve(to overlay.ID, m *wire.TopicFetch) {
	id, ok := parseBlockID(m.Id)
	if !ok {
		f.peer.Malformed(to, errors.New("a fetch of something that is no block's ID"))
		return
	}
	if asked := (peerFetch{to, id}); f.mustWait(asked) {
		m := &wire.TopicFetch{Depth: m.Depth, Sieve: m.Sieve}
		if proto.Size(m) > maxPostponedSieve {
			m.Sieve = nil
		}
		setBounded(&f.postponed, asked, postponement{m, f.peer.Now()})
	} else {
		f.answer(to, id, m)
	}
}

// mustWait reports whether the link has no room for the answer, or the asker is
// a child and the event is on its way here. If it answered that it has none,
// every peer below a relay that missed an event would turn to the root.
func (f *fetcher) mustWait(asked peerFetch) bool {
	if b := f.cache.get(asked.id); b != nil {
		return b.event != nil && f.peer.Congested(asked.from)
	}
	x := f.fetches.Get(asked.id)
	return x != nil && x.tree != nil && x.tree.HasChild(asked.from)
}

func (f *fetcher) answerPostponed() {
	for asked, p := range f.postponed.All() {
		if overlay.Overdue(f.peer, p.since, fetchTimeout) { // It has asked another by now.
			f.postponed.Delete(asked)
		} else if !f.mustWait(asked) {
			f.postponed.Delete(asked)
			f.answer(asked.from, asked.id, p.fetch)
		}
	}
}

func (f *fetcher) answer(to overlay.ID, id cid.Cid, m *wire.TopicFetch) {
	b := f.cache.get(id)
	if b == nil || f.served[to] >= maxServed {
		f.send(to, "", blocksMessage(id, nil))
		return
	}
	f.served[to] += len(b.descriptor.Block)
	if b.event == nil {
		f.send(to, "", blocksMessage(id, [][]byte{b.block()}))
		return
	}
	var copies []event.Copy
	for most := int(min(max(m.Depth, 1), maxDepth)); b != nil && b.event != nil && len(copies) < most; b = f.cache.get(linksOf(b.event)[0]) {
		copies = append(copies, event.Copy{Event: b.event, Hops: b.hops})
	}
	copies = copies[:batchLen(copies)]
	for _, c := range copies {
		f.served[to] += c.Size()
	}
	var omitted []*wire.TopicHeader
	if s := f.sieveFrom(to, m.Sieve); s != nil {
		payloads := payloadsIn(copies)
		copies, omitted = s.sift(copies, payloads)
		for i := range payloads {
			f.served[to] += payloads[i].Work() / stepsPerByte
		}
	}
	answer := blocksMessage(id, f.cache.appendDescriptors(nil, copies, nil))
	answer.GetBlocks().Omitted = omitted
	f.send(to, "", answer, copies...)
}

func (f *fetcher) onBlocks(in protocol.Inbound, m *wire.TopicBlocks, descriptors []*event.Descriptor) {
	id, _ := parseBlockID(m.Id)
	x := f.fetches.Get(id)
	if x == nil || x.asking != in.From {
		return
	}
	if len(m.Omitted) > 0 && x.sifted && x.sieve == nil {
		f.ask(x, in.From) // Someone who needs the event itself has joined the fetch.
		return
	}
	var omitted []*wire.TopicHeader
	if x.sifted && len(m.Omitted) <= maxDepth {
		omitted = m.Omitted
	}
	b, err := f.take(in, x, descriptors, omitted)
	if b == nil && err == nil {
		f.next(x)
		return
	}
	x.asking = ""
	f.finish(x, b, err)
}

// take caches the block that was asked for, and the chain of events behind it.
// It returns neither a block nor an error if the answer is of no use.
func (f *fetcher) take(in protocol.Inbound, x *blockFetch, descriptors []*event.Descriptor, omitted []*wire.TopicHeader) (first *cached, err error) {
	id, omitted := x.sieve.takeChain(x.id, omitted)
	if id != x.id {
		first = x.sieve.header(x.id)
	}
	find := func(id cid.Cid) int {
		return slices.IndexFunc(descriptors, func(d *event.Descriptor) bool { return d.ID == id })
	}
	if i := find(x.id); i >= 0 {
		return f.cache.addDescriptor(descriptors[i]), nil
	}
	if len(in.Copies) == 0 && len(descriptors) == 0 {
		return first, nil
	}
	if len(in.Rejected) == 0 || len(in.Copies) > maxDepth || in.Copies[0].ID != id {
		f.peer.Malformed(in.From, fmt.Errorf("an answer that doesn't hash to %s", id))
		return nil, nil
	}
	for n, c := range in.Copies {
		i := find(c.Scope)
		if c.ID != id || i < 0 {
			f.peer.Malformed(in.From, fmt.Errorf("event %s was not asked for, or came without its descriptor", c.ID))
			break
		}
		if why := admits(descriptors[i], c.Event); why != nil {
			if f.refuse(in.From, why); first == nil {
				err = fmt.Errorf("%w: %w", errBadBlock, why)
			}
			break
		}
		known := f.cache.get(id) != nil
		b := f.cache.addEvent(c, descriptors[i])
		if !known && in.Rejected[n] != nil {
			f.refuse(in.From, in.Rejected[n])
			b.rejected = true
		}
		first = cmp.Or(first, b)
		id, omitted = x.sieve.takeChain(linksOf(c.Event)[0], omitted)
	}
	return first, err
}

func (f *fetcher) tick() {
	clear(f.served)
	for _, x := range f.fetches.All() {
		if x.asking != "" && overlay.Overdue(f.peer, x.asked, fetchTimeout) && !f.peer.Links.Crossing(x.asking) {
			f.next(x)
		} else if x.asking != "" {
			f.peer.Links.Watch(x.asking)
		}
	}
}

func (f *fetcher) lost(peer overlay.ID, down bool) {
	for _, x := range f.fetches.All() {
		if x.asking == peer && down {
			f.next(x)
		} else if x.asking == peer {
			f.ask(x, peer)
		}
	}
}

// holders lists the peers that may have one of the topic's events: the given
// one, those above in the tree, the root's backups, and the publisher.
func (t *topic) holders(first, publisher overlay.ID) []overlay.ID {
	peers := []overlay.ID{first, t.tree.Parent(), t.tree.Root()}
	near := t.tree.Neighbours()
	return append(append(peers, near[:min(len(near), t.config.Replicas+1)]...), publisher)
}

// neighbours lists a few peers to ask for a block whose topic is unknown.
func (ts *Topics) neighbours() []overlay.ID {
	var peers []overlay.ID
	for _, t := range ts.topics.All() {
		for _, id := range []overlay.ID{t.tree.Parent(), t.upstream} {
			if id != "" && !slices.Contains(peers, id) {
				peers = append(peers, id)
			}
		}
		if len(peers) >= neighboursToAsk {
			break
		}
	}
	return peers
}
