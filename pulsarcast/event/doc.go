// Package event is the signed, content-addressed blocks that peers exchange.
//
// An [Event] is a DAG-CBOR block, named by its CID and signed by its author.
// Every protocol carries this one type, as the bytes that the author made. A
// [Descriptor] is the signed block that defines an authored topic, which the
// topic's events name as their Scope. Events by content that wait together share
// one signature, and each can still be checked alone (batch.go).
//
// An [Author] makes both, and a [Verifier] checks both. A signature names its
// network and its purpose, so that it passes for nothing else.
//
// Applications use package smartpubsub and need nothing from here.
package event
