package eviction

import "sync/atomic"

const (
	subjects = 4096
	// About so many subjects start with each tick's bytes. An item's chance goes by its size, so the
	// sample shows what the space is used for.
	startsPerTick = 256
	// A subject of more ticks than this is ever less likely to make way, so that all ages are seen.
	youngSubject = 8
)

// A subject is a key that is followed from one use to the next:
//
//	| tag, never zero, 16 bits | tick of that use, 16 | expiry, 24 | size group, 5 | class, 3 |
//
// One that makes way or is deleted has shown that there was no hit until then, and no more.
type subject uint64

const expiryMask = 1<<24 - 1

func tagOf(hash uint64) subject { return subject(max(1, hash>>48)) << 48 }

func (s subject) is(hash uint64) bool { return s>>48<<48 == tagOf(hash) }
func (s subject) ticks(now Tick) Tick { return Tick(uint16(now) - uint16(s>>32)) }
func (s subject) group() int          { return int(s >> 3 & 31) }
func (s subject) class() Class        { return Class(s & 7) }

func (s subject) isExpired(unixNow uint32) bool {
	expiry := uint32(s>>8) & expiryMask
	return expiry != 0 && (unixNow-expiry)&expiryMask < expiryMask/2
}

// moments are those of the sizeStep of some of the items that were used.
type moments struct{ count, sum, squares float64 }

// evidence is what the sample has shown in one tick.
type evidence struct {
	hits, subjects  [classes][ages][sizeGroups]uint16
	sizes           moments
	bytesPerSubject int64 // that each stands for, unless it is larger itself
}

type sample struct {
	subjects              [subjects]atomic.Uint64
	hits                  [classes][ages][sizeGroups]atomic.Uint32
	sized, steps, squares atomic.Uint32 // the moments
	tick                  evidence      // belongs to Advance
}

func (s *sample) entry(hash uint64) *atomic.Uint64 { return &s.subjects[hash%subjects] }

// follow ends any subject of the item's key, and may start one.
func (s *sample) follow(it Item, class Class, now Tick, tickBytes int64) {
	entry, random := s.entry(it.Hash), mix(it.Hash+uint64(now))
	if step := uint32(sizeStep(it.Size)); random>>16%64 == 0 && s.sized.Load() < subjects {
		s.sized.Add(1)
		s.steps.Add(step)
		s.squares.Add(step * step)
	}
	switch old := subject(entry.Load()); {
	case int64(random>>40)*(tickBytes/startsPerTick)>>24 >= int64(it.Size):
		if old.is(it.Hash) {
			entry.Store(0)
		}
	case old == 0 || old.is(it.Hash) || Tick(uint16(random))%(old.ticks(now)+1) < youngSubject:
		entry.Store(uint64(tagOf(it.Hash)) | uint64(uint16(now))<<32 | uint64(it.Expiry&expiryMask)<<8 | uint64(sizeGroup(it.Size))<<3 | uint64(class))
	}
}

func (s *sample) drop(hash uint64) (dropped subject) {
	entry := s.entry(hash)
	if old := entry.Load(); subject(old).is(hash) && entry.CompareAndSwap(old, 0) {
		return subject(old)
	}
	return 0
}

func (s *sample) hit(hash uint64, now Tick) {
	if old := s.drop(hash); old != 0 {
		s.hits[old.class()][ageAfter(old.ticks(now))][old.group()].Add(1)
	}
}

// expose counts the subjects with which a tick begins.
func (s *sample) expose(now Tick, unixNow uint32) {
	for i := range s.subjects {
		switch old := subject(s.subjects[i].Load()); {
		case old == 0:
		case old.isExpired(unixNow) || old.ticks(now) >= ageStarts[ages]:
			s.subjects[i].Store(0)
		default:
			s.tick.subjects[old.class()][ageAfter(old.ticks(now))][old.group()]++
		}
	}
}

// collect adds the hits with which it has ended.
func (s *sample) collect(tickBytes int64) *evidence {
	s.tick.bytesPerSubject = tickBytes / startsPerTick
	for class := range s.hits {
		for age := range s.hits[class] {
			for group := range s.hits[class][age] {
				if hits := &s.hits[class][age][group]; hits.Load() > 0 {
					s.tick.hits[class][age][group] = uint16(min(hits.Swap(0), subjects))
				}
			}
		}
	}
	s.tick.sizes = moments{float64(s.sized.Swap(0)), float64(s.steps.Swap(0)), float64(s.squares.Swap(0))}
	return &s.tick
}

// mix is the last step of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
