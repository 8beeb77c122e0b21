package tier

import "time"

// An access to a tier is over when its bytes have moved, unless something that wraps the tier
// says otherwise. These are how it says so.

// Completions decides when the accesses of one event loop are over.
type Completions interface {
	// Defers reports whether Read and Write may return before they have called over.
	Defers(t int) bool
	Read(t, size int, over func())
	Write(t, size int, over func())

	// Poll ends the accesses that are due, and Next says when the next one is.
	Poll(now time.Duration)
	Next() (due time.Duration, ok bool)
}

// A Pace follows the accesses of one mover, and may keep it waiting.
type Pace interface {
	Read(t, size int)
	Write(t, size int)
	// IsBehind reports whether a write would wait long at tier t, and less at the next.
	IsBehind(t int) bool
	// Then has a function called, on any goroutine, when all accesses so far are over.
	Then(over func())
}
