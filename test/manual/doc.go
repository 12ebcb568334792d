// Package manual runs the commands of the README and of the tutorial, in the order
// written. It has no code but its tests, which need SMARTPUBSUB_SLOW=1 and Bash.
package manual
