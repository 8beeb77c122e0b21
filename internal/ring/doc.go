// Package ring is a small io_uring wrapper for one thread: sockets, file reads and
// a pool of receive buffers. It needs Linux 6.1, and is empty elsewhere.
//
// The kernel reads and writes the buffers of an operation after the call that
// queued it has returned. The caller keeps them on the heap, reachable and
// untouched, until the operation's completion.
package ring
