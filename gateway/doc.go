// Package gateway lets any language, script or browser publish and subscribe over HTTP.
//
//	POST /v1/events?attributes=PREDICATE   publishes the body
//	POST /v1/events                        publishes each line of application/x-ndjson
//	GET  /v1/events?filter=PREDICATE       streams JSON Lines or Server-Sent Events
//	POST /v1/match                         says whether an event would match, and why not
//	GET  /v1/openapi.json                  describes all of this
//	GET  /                                 is a page on which to try it
//
// A Gateway is an http.Handler over one Node. Each stream is an ordinary subscription of
// that node, so its filters go into the network, and its cursors resume at any other
// gateway. The gateway keeps nothing between requests. What it publishes is signed with
// the node's key: subscribers see the node as the author, whoever sent the request.
//
// By default it serves only programs on the same machine, and no web page but its own.
// WithToken and WithOrigins widen that. The manual's docs/gateway.md has the limits.
package gateway
