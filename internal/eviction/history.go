package eviction

// A Tick is the unit of time. A fill is the time in which a cache's size is stored.
type Tick uint32

// TicksPerFill makes a tick a share of the cache's size.
const TicksPerFill = 16

// A Class is how an item has been used.
type Class uint8

// Written is the class of an item that nothing is known of.
const (
	Written     Class = iota // and not read since, as a new session
	refilled                 // after a miss, and not read since
	readOnce                 // after it was Written
	readInBurst              // more, but all within a tick
	reread                   // at a later tick; each class above is once more
	classes     = 8
)

// IsRead reports whether the item has had a hit.
func (c Class) IsRead() bool { return c >= readOnce }

// IsPopular reports whether it has had more than the one that many items are stored for.
func (c Class) IsPopular() bool { return c > readOnce }

func (c Class) afterRead(age int) Class {
	switch {
	case c == Written:
		return readOnce
	case age == 0:
		return max(c, readInBurst)
	case age > exactAges:
		return max(c-1, reread)
	default:
		return min(max(c+1, reread), classes-1)
	}
}

// A History is an item's class, and when it was last used:
//
//	| class, 3 bits | the tick modulo 24, or from 24 on one of eight ages |
//
// Ages of under a fill are exact. Older ones grow apart, and the hand moves an item on through them.
// Any byte is valid.
type History uint8

const (
	ageBits   = 5
	ageMask   = 1<<ageBits - 1
	stamps    = 24
	exactAges = TicksPerFill
	ages      = exactAges + ageMask + 1 - stamps

	// revisit is the most ticks between two visits of the hand, or a stamp may pass for a new one.
	revisit = stamps - exactAges
)

// ageStarts has the ticks at which each age begins, and the last ends.
var ageStarts = func() (starts [ages + 1]Tick) {
	for age := range starts {
		if starts[age] = Tick(age); age > exactAges {
			starts[age] = starts[age-1] * 17 / 10
		}
	}
	return starts
}()

func ticksOf(age int) Tick { return ageStarts[age+1] - ageStarts[age] }

// ageAfter returns the age of an item that has gone unused for some ticks.
func ageAfter(ticks Tick) int {
	age := int(min(ticks, exactAges))
	for age < ages-1 && ticks >= ageStarts[age+1] {
		age++
	}
	return age
}

// Class returns the item's.
func (h History) Class() Class { return Class(h >> ageBits) }

func (h History) age(now Tick) int {
	code := int(h & ageMask)
	if code >= stamps {
		return exactAges + code - stamps
	}
	return min((int(now%stamps)+stamps-code)%stamps, exactAges)
}

// at is for an age that is not exact.
func (h History) at(age int) History { return h&^ageMask | History(stamps+age-exactAges) }
