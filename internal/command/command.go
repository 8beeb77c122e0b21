// Package command is the vocabulary between the protocols and the cache: what a
// client may ask to have done to an item, and what can come of it.
package command

import (
	"slices"

	"nhcd/internal/item"
)

// A Kind is a memcached command that may change an item.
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
	Delete
	// Discard removes an item without reading it. It stands in for a Set whose
	// value was refused, so that the old value does not outlive the attempt.
	Discard

	// These give the item to a Sink.
	Touch   // and changes its expiry
	Look    // counts as a get, but may Create or Claim
	Inspect // counts as nothing, and changes nothing

	Kinds = iota
)

// Stores reports whether a command of this kind comes with a value.
func (k Kind) Stores() bool { return k <= CompareAndSwap }

// Reads reports whether a command of this kind needs a Sink.
func (k Kind) Reads() bool { return k >= Touch }

// Options vary a command, as the flags of the meta protocol do.
type Options uint16

// The options.
const (
	CompareCAS Options = 1 << iota // the item must have the CAS given
	ChooseCAS                      // a new version gets NewCAS
	SetExpiry                      // arithmetic and Invalidate also set Expiry
	Create                         // a missing item is made, to die at CreateExpiry
	// Invalidate has a Delete mark the item stale instead, and lets a CompareAndSwap
	// with an outdated CAS store a stale value.
	Invalidate
	KeepKey           // a Delete leaves an empty value
	Claim             // a reader wins an item that is stale, or dies before RecacheBefore
	RecacheAfterTouch // RecacheBefore is compared with Expiry, not with the item's
	Unseen            // the read does not count as a use of the item
	Base64Key         // is noted in a new item
	NoValue           // the Sink will not ask for the value
)

// A Command is done to one item. Its slices are only read during a call. Its times
// are Unix seconds, and 0 is never.
type Command struct {
	Kind    Kind
	Options Options
	Flags   uint32
	Key     []byte
	Hash    uint64 // of Key, by the cache's function
	Value   []byte

	Expiry, CreateExpiry, RecacheBefore uint32

	CAS, NewCAS    uint64
	Delta, Initial uint64 // of arithmetic
}

// Has reports whether the command has any of the options.
func (c *Command) Has(options Options) bool { return c.Options&options != 0 }

// A Status is the outcome of a command.
type Status uint8

// The outcomes.
const (
	Done        Status = iota
	Created            // done, by the Create option
	NotStored          // the item's presence, absence or size forbids it
	Exists             // the item has another CAS
	NotFound           // there is no item to change
	NotNumeric         // the value is not a decimal number
	NoMemory           // no room could be made in time
	Unreachable        // the item is on a device that does not answer, and is unchanged
	// Again is no outcome yet: the same command must be given again when the
	// client is told to resume.
	Again

	Statuses = iota
)

// OK reports whether the command took effect.
func (s Status) OK() bool { return s <= Created }

// A Sink receives the outcome of a read. Its methods may run under a lock of the
// cache, and must not keep key.
type Sink interface {
	// Item is told of the item as the read found it. It returns where to copy the
	// value, or nil if that is not wanted.
	Item(key []byte, meta item.Meta) (value []byte)
	// Miss is told that there is no item, or only an expired one.
	Miss(key []byte, expired bool)
}

// A Borrower is a Sink that can use a large value where it lies. It holds its loans only while it
// runs, never while it waits.
type Borrower interface {
	Sink
	// MayBorrow reports whether it would take a loan now.
	MayBorrow() bool
	// Borrow takes the place of copying the value to where Item has just said.
	Borrow()
	// CopyLoans has it make the copies after all, and end its loans.
	CopyLoans()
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

// BreaksLine reports whether a key could not stand as a word of a line of text.
func BreaksLine(key []byte) bool {
	return slices.ContainsFunc(key, func(c byte) bool { return c == ' ' || c == '\r' || c == '\n' })
}
