// Package extsort groups more rows than fit in memory by a small integer key. It
// is an external merge sort: sorted runs go to a temporary file, and are merged
// as the groups are read.
package extsort
