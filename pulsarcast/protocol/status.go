package protocol

import "github.com/smartpubsub/smartpubsub/pulsarcast/tree"

// Status is a snapshot of a node's protocols.
type Status struct {
	Trees    []tree.Status `json:"trees"`
	Storage  Storage       `json:"storage"`
	Counters Counters      `json:"counters"`
}

// Storage describes all of a node's logs together.
type Storage struct {
	// Logs counts the attributes that the node holds a log of, and Bytes their events.
	Logs  int64 `json:"logs"`
	Bytes int64 `json:"bytes"`
	// UnderReplicated counts the logs that were found on fewer than f+1 peers, and
	// Unchecked those still to be checked since the node's neighbours changed. While
	// both are 0, f nodes may stop.
	UnderReplicated int64 `json:"under_replicated"`
	Unchecked       int64 `json:"unchecked"`
	// HoldsShare is set once the node's neighbours have given it the logs that it
	// should hold.
	HoldsShare bool `json:"holds_share"`
	// Damaged is set from when the node finds that its disk has changed or lost
	// something, until it has read every stored event without a fault.
	Damaged bool `json:"damaged"`
}

// Counters count since the node started.
type Counters struct {
	Published uint64 `json:"published"`
	Delivered uint64 `json:"delivered"`
	// Received and Sent count copies of events.
	Received uint64 `json:"received"`
	Sent     uint64 `json:"sent"`
	// Malformed and BadSignatures count messages that were dropped.
	Malformed     uint64 `json:"malformed"`
	BadSignatures uint64 `json:"bad_signatures"`
	// Refused counts requests turned down by a limit, a rule or the validator.
	Refused uint64 `json:"refused"`
	// Dropped counts the times that events were skipped for good.
	Dropped uint64 `json:"dropped"`
	// CatchUps counts the requests that this node made for missed events.
	CatchUps uint64 `json:"catch_ups"`
}

// Status describes the node.
func (p *Peer) Status() Status {
	s := Status{Counters: p.Counters}
	for _, service := range p.services {
		service.Describe(&s)
	}
	return s
}
