package p2p

// These limits bound the memory and the work that the application or a peer can
// cause. Those on connections are in hostlimits.go.

// The loop and the disk.
const (
	// maxCalls bounds the functions that Do has queued, and so how far an eager
	// application can get ahead of the node's peers.
	maxCalls = 256
	// maxDiskBacklog is the size of uncommitted writes at which the loop pauses.
	maxDiskBacklog = 32 << 20
	// maxIdleWorkers bounds the goroutines that are kept for their grown stacks.
	maxIdleWorkers = 6
)

// Messages.
const (
	// maxQueueBytes bounds what waits to be written to one peer.
	maxQueueBytes = 16 << 20
	// readAhead bounds the batches of one peer that wait for the loop. Beyond it
	// the stream's flow control holds the sender back.
	readAhead = 2
	// A reader waits for its batch to be taken once that has maxBatch messages or
	// maxBatchSize bytes. With readAhead, they bound how long one peer can hold
	// the loop.
	maxBatch     = 1024
	maxBatchSize = 256 << 10
	// maxFields bounds what a frame decodes into: an empty field is two bytes on
	// the wire, and can be a hundred in memory.
	maxFields = 1 << 17
	// maxDepth bounds the nesting of messages in a frame.
	maxDepth = 32
	// maxRelayFailures is how many frames must prove too large for a relay before
	// a client gives up. The earlier ones leave time for hole punching.
	maxRelayFailures = 4
)

// Addresses.
const (
	// maxContactAddrs bounds the addresses in one contact that this node sends. The
	// DHT's library sends all that it has, of which maxListedAddrs are read.
	maxContactAddrs = 16
	maxListedAddrs  = 256
	// maxKnownAddrs bounds the addresses that third parties can add for one peer.
	maxKnownAddrs   = 64
	maxAddrBytes    = 512
	maxIDBytes      = 128
	maxContactBytes = 2 * maxContactAddrs * maxAddrBytes
	// maxDialBacks bounds the peers that are being dialled back at once, and
	// maxDialBackAddrs the dials for each.
	maxDialBacks     = 32
	maxDialBackAddrs = 4
)

// Clients.
const (
	// maxDeparted bounds the peers that are remembered to have been clients.
	maxDeparted = 8192
	// maxNotices bounds the notices that are on their way at once.
	maxNotices = 64
	// maxRefusals bounds the servers that are remembered to be full, and
	// maxReasonBytes what is quoted of each one's reason.
	maxRefusals    = 64
	maxReasonBytes = 300
)

// The DHT.
const (
	// MaxBlock is the largest block: an event with the largest payload.
	MaxBlock = 1<<20 + 128<<10
	// maxLookups bounds the lookups that run at once, and maxBlockTransfers each
	// of the puts and the gets.
	maxLookups        = 64
	maxBlockTransfers = 8
	// maxPending bounds the requests of all walks that have no answer yet.
	maxPending = 256
	// maxRequests bounds each of the waiting lookups, puts and gets.
	maxRequests = 4096
	// maxPutBytes bounds the blocks of all unfinished puts.
	maxPutBytes = 64 << 20
	// maxAsked ends a walk among peers that keep inventing closer ones.
	maxAsked = 256
	// maxEvicted bounds the evicted peers that are remembered for another try.
	maxEvicted = 16
)
