// Package hotkeys finds the busiest keys of the last seconds, by requests and by bytes.
//
// Each of the two has a sample, which follows the load so that it is of about the same size every second, and
// a sketch of it. It has no clock or goroutine, and a sketch's lock is held with no other.
package hotkeys

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// listed is how many keys each order gives.
const listed = 10

// A Finder is safe for concurrent use. The zero value is ready.
type Finder struct{ byRequests, byBytes sketch }

// A Sampler is one goroutine's distance to its next samples. The zero value is ready.
type Sampler struct {
	requests, bytes gap
	random          rand.PCG
}

// Gaps are exponential, so that every request has a known chance whatever came before it.
type gap struct {
	left int
	mean float64 // that it was drawn with
}

// IsDue counts a request with some bytes of value, and reports whether to give it to Note. It is quick.
func (s *Sampler) IsDue(size int) bool {
	s.requests.left--
	s.bytes.left -= size
	return s.requests.left < 0 || s.bytes.left < 0
}

// Note does not keep the key.
func (f *Finder) Note(s *Sampler, key []byte, hash uint64, size int, now time.Duration) {
	if s.requests.left < 0 {
		weight := s.requests.weigh(1)
		s.requests.draw(&s.random, f.byRequests.add(key, hash, load{weight, weight * float64(size)}, weight, now))
	}
	if s.bytes.left < 0 {
		weight := s.bytes.weigh(size)
		s.bytes.draw(&s.random, f.byBytes.add(key, hash, load{weight, weight * float64(size)}, weight*float64(size), now))
	}
}

// weigh returns how many requests of some length one that has ended the gap stands for.
func (g *gap) weigh(length int) float64 { return -1 / math.Expm1(-float64(length)/g.mean) }

func (g *gap) draw(random *rand.PCG, mean float64) {
	uniform := (float64(random.Uint64()>>11) + 1) / (1 << 53)
	g.left, g.mean = int(-math.Log(uniform)*mean), mean
}

// A Key is one of the busiest. Its figures are for a second.
type Key struct {
	Name            string
	Requests, Bytes float64
}

// Busiest returns some keys in the order of their requests, and then any others that are among the first by
// bytes. share is the first one's of all requests.
func (f *Finder) Busiest(now time.Duration) (keys []Key, share float64) {
	keys, all := f.byRequests.keys(now)
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Compare(b.Requests, a.Requests) })
	if keys = keys[:min(listed, len(keys))]; len(keys) > 0 {
		share = min(keys[0].Requests/all, 1)
	}
	large, _ := f.byBytes.keys(now)
	slices.SortFunc(large, func(a, b Key) int { return cmp.Compare(b.Bytes, a.Bytes) })
	for _, key := range large[:min(listed, len(large))] {
		if !slices.ContainsFunc(keys, func(k Key) bool { return k.Name == key.Name }) {
			keys = append(keys, key)
		}
	}
	return keys, share
}
