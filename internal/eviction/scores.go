package eviction

import "math"

// A score is the logarithm of a worth.
type score = int16

const (
	scoresPerDoubling = 16
	topScore          = 1023
	middleScore       = 900 // of a hit in each tick, for one byte
	// An unread item of less than safeAge has the top score, so that a get finds what was just set.
	safeAge = 2
)

func scoreOf(worth float64) score { return score(math.Floor(scoresPerDoubling * math.Log2(worth))) }

func kindOf(c Class) int { return int(min(c, readOnce)) }

// scores are those of one tick, and never change.
type scores struct {
	now       Tick
	byHistory [256]score
	ageOf     [ageMask + 1]uint8
	bySize    [kinds][sizeSteps]score
	hasHits   bool // in the last few fills
	byAge     [classes][ages]score
	forAFill  [classes][ages]score // the same, for an item that has to be kept so long or not at all
	floors    [ages]score
	least     [classes][ages]score // of that age and all below
}

// at makes scores that no one has yet seen those of a tick.
func (s *scores) at(now Tick) *scores {
	s.now = now
	for code := range s.ageOf {
		age := History(code).age(now)
		s.ageOf[code] = uint8(age)
		for class := range Class(classes) {
			score := s.byAge[class][age]
			if age < safeAge && !class.IsRead() {
				score = topScore
			}
			s.byHistory[int(class)<<ageBits|code] = score
		}
	}
	return s
}

func (s *scores) of(h History, size int) score {
	return s.sum(s.byHistory[h], h.Class(), int(s.ageOf[h&ageMask]), size)
}

func (s *scores) sum(byAge score, class Class, age, size int) score {
	var floor score
	if class.IsPopular() {
		floor = s.floors[age]
	}
	return min(max(byAge+s.bySize[kindOf(class)][sizeStep(size)], floor, 0), topScore)
}
