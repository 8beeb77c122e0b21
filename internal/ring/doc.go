// Package ring batches the system calls of one thread: on sockets, and to read files. A Ring does so
// through io_uring, which needs Linux 6.1. A Batcher does so where that is denied, as in containers.
// The package is empty on other systems.
//
// The kernel reads and writes the buffers of an operation after the call that
// queued it has returned. The caller keeps them on the heap, reachable and
// untouched, until the operation's completion.
package ring
