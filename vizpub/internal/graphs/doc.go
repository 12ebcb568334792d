// Package graphs measures and lays out undirected graphs: clustering, centrality,
// diameter and a force-directed layout. It knows nothing of recordings. Equal
// graphs give equal results, and large ones are measured from a sample.
package graphs
