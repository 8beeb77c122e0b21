package index

import "math/bits"

const (
	bucketSize     = 64
	slotsPerBucket = 6
	tagBits        = 16

	// A slot's state is five bits.
	stateBits  = 5
	tierMask   = 0b00011
	hotBit     = 0b00100
	usedBit    = 0b01000
	fetchedBit = 0b10000 // the same in all of an item's slots
	allUsed    = 0b01000_01000_01000_01000_01000_01000
)

// A bucket is one cache line of slots.
type bucket struct {
	tags   [slotsPerBucket]uint16 // the low bits of each fingerprint
	states uint32                 // and above them its generation
	words  [slotsPerBucket]uint64 // the rest of the fingerprint, above a note and the location
}

// match returns a bit for each slot whose tag is tag, used or not. It is
// unrolled so that it compiles without branches.
func (b *bucket) match(tag uint16) uint {
	t := &b.tags
	return bit(t[0] == tag) | bit(t[1] == tag)<<1 | bit(t[2] == tag)<<2 |
		bit(t[3] == tag)<<3 | bit(t[4] == tag)<<4 | bit(t[5] == tag)<<5
}

func bit(set bool) uint {
	if set {
		return 1
	}
	return 0
}

func (b *bucket) used() int { return bits.OnesCount32(b.states & allUsed) }

// vacancy returns an unused slot, if there is one.
func (b *bucket) vacancy() (slot, bool) {
	unused := ^b.states & allUsed
	return slot{b, bits.TrailingZeros32(unused) / stateBits}, unused != 0
}

// A slot is a position in a bucket.
type slot struct {
	bucket *bucket
	number int
}

// content is what a slot holds.
type content struct {
	word  uint64
	tag   uint16
	state uint8
}

func (s slot) tag() uint16  { return s.bucket.tags[s.number] }
func (s slot) word() uint64 { return s.bucket.words[s.number] }
func (s slot) state() uint8 { return uint8(s.bucket.states>>(s.number*stateBits)) & (1<<stateBits - 1) }
func (s slot) used() bool   { return s.state()&usedBit != 0 }
func (s slot) tier() int    { return int(s.state() & tierMask) }

func (s slot) setState(state uint8) {
	shift := s.number * stateBits
	s.bucket.states = s.bucket.states&^((1<<stateBits-1)<<shift) | uint32(state)<<shift
}

func (s slot) load() content { return content{s.word(), s.tag(), s.state()} }

func (s slot) store(c content) {
	s.bucket.words[s.number], s.bucket.tags[s.number] = c.word, c.tag
	s.setState(c.state)
}
