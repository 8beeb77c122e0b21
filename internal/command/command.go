// Package command is the vocabulary between the protocols and the cache: what a
// client may ask to have changed, and what can come of it.
package command

import "nhcd/internal/item"

// A Kind is a memcached command that changes an item.
type Kind uint8

// The kinds of command.
const (
	Set Kind = iota
	Add
	Replace
	Append
	Prepend
	CompareAndSwap
	Increment
	Decrement
	Touch
	Delete
	// Discard removes an item without reading it. It stands in for a Set whose
	// value was refused, so that the old value does not outlive the attempt.
	Discard

	Kinds = iota
)

// A Command is a change to one item. Its slices are only read during a call.
type Command struct {
	Kind   Kind
	Key    []byte
	Hash   uint64 // of Key, by the cache's function
	Value  []byte
	Flags  uint32
	Expiry uint32 // Unix seconds; 0 is never
	Number uint64 // the CAS to compare with, or the amount to add or subtract
}

// A Status is the outcome of a command.
type Status uint8

// The outcomes.
const (
	Done       Status = iota
	NotStored         // the item's presence, absence or size forbids it
	Exists            // the item has another CAS
	NotFound          // there is no item to change
	NotNumeric        // the value is not a decimal number
	NoMemory          // no room could be made in time
	// Again is no outcome yet: the same command must be given again when the
	// client is told to resume.
	Again

	Statuses = iota
)

// A Sink receives the items that a client reads.
type Sink interface {
	// Item returns where to copy the item's value. It may run under a lock of the
	// cache, and must not keep key.
	Item(key []byte, meta item.Meta) (value []byte)
}

// ChargedSize returns what an item counts against the item size limit. It is the
// size that the item has in memcached, so that both refuse the same values.
func ChargedSize(keySize int, flags uint32, valueSize int) int {
	const overhead = 59
	if flags != 0 {
		valueSize += 4
	}
	return overhead + keySize + valueSize
}
