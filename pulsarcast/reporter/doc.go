// Package reporter describes a node of any of this module's protocols to
// VizPub: its traffic through a [protocol.Tracer], and its place in the
// overlay through its status. It works alike on a real network and in the
// simulator.
package reporter
