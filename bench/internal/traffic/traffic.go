// Package traffic makes the loads by which eviction is judged, for the simulator and for real
// servers alike. All are synthetic but for the order of keys in a trace, and all are seeded.
package traffic

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"nhcd/bench/internal/load"
)

// A Load is requests for keys that are numbered from zero.
type Load struct {
	Cache    int // the bytes that it is made for
	Requests []load.Request
	Shapes   []load.Shape // by key
	// PerSecond is the pace of a load whose items expire, and otherwise 0.
	PerSecond int
	// ChangeAt is the request from which on it is another load, or 0.
	ChangeAt int
}

// A Recipe makes a load.
type Recipe struct {
	Name string
	Make func() *Load
}

// A source gives the next request of a pattern, whose keys it adds to a load as it needs them.
type source func() load.Request

// A builder is a load in the making.
type builder struct {
	Load
	random *rand.Rand
}

type pattern func(*builder) source

// sizes are log-normal.
type sizes struct {
	mean  int
	sigma float64 // of its logarithm
}

// varied is as wide as the spread within one production cache.
const varied = 1.5

// MaxSize is that of the largest value.
const MaxSize = 500_000

// overhead is about what a key and a header add to a value.
const overhead = 60

func (b *builder) newKey(s sizes) int {
	size := float64(s.mean) * math.Exp(s.sigma*b.random.NormFloat64()-s.sigma*s.sigma/2)
	b.Shapes = append(b.Shapes, load.Shape{Size: min(max(int(size), 8), MaxSize)})
	return len(b.Shapes) - 1
}

// newKeys adds as many as come to some times the cache's size.
func (b *builder) newKeys(times float64, s sizes) (first, count int) {
	first, count = len(b.Shapes), b.itemsIn(times, s)
	for range count {
		b.newKey(s)
	}
	return first, count
}

func (b *builder) itemsIn(times float64, s sizes) int {
	return max(1, int(times*float64(b.Cache)/float64(s.mean+overhead)))
}

// run adds requests until their values come to some times the cache's size.
func (b *builder) run(p pattern, times int) {
	for next, left := p(b), times*b.Cache; left > 0; {
		r := next()
		b.Requests, left = append(b.Requests, r), left-b.Shapes[r.Key].Size-overhead
	}
}

// CacheFor returns the size to compare at. memcached gives each class of sizes a megabyte even beyond
// its limit, so where sizes vary, a small cache would be no fair comparison.
func CacheFor(vary bool) int {
	if vary {
		return 64 << 20
	}
	return 16 << 20
}

func newBuilder(cache int) *builder { return &builder{Load{Cache: cache}, rand.New(rand.NewPCG(1, 0))} }

// skewed is a look-aside client, whose keys come to some times the cache.
func skewed(theta, times float64, s sizes) pattern {
	return func(b *builder) source {
		first, count := b.newKeys(times, s)
		rank := load.Zipf(b.random, count, theta)
		return func() load.Request { return load.Request{Key: first + rank(), Fill: true} }
	}
}

// loop is a look-aside client that reads the same keys in turn.
func loop(times float64, s sizes) pattern {
	return func(b *builder) source {
		first, count := b.newKeys(times, s)
		n := -1
		return func() load.Request {
			n++
			return load.Request{Key: first + n%count, Fill: true}
		}
	}
}

// scan uses each key once: it sets it, or misses it and then sets it.
func scan(s sizes, sets bool) pattern {
	return func(b *builder) source {
		return func() load.Request { return load.Request{Key: b.newKey(s), Set: sets, Fill: !sets} }
	}
}

// sessions are set, and read once when a share of the cache has been written. A miss is for good.
func sessions(share float64, s sizes) pattern {
	return func(b *builder) source {
		var waiting []int
		lag := b.itemsIn(share, s)
		return func() load.Request {
			if len(waiting) <= lag {
				waiting = append(waiting, b.newKey(s))
				return load.Request{Key: waiting[len(waiting)-1], Set: true}
			}
			key := waiting[0]
			waiting = waiting[1:]
			return load.Request{Key: key}
		}
	}
}

// beside gives the second of two patterns a share of the requests.
func beside(first, second pattern, share float64) pattern {
	return func(b *builder) source {
		one, other := first(b), second(b)
		return func() load.Request {
			if b.random.Float64() < share {
				return other()
			}
			return one()
		}
	}
}

type named struct {
	name  string
	of    pattern
	times int // that the cache's size is requested
}

func (n named) recipe() Recipe {
	return Recipe{n.name, func() *Load {
		b := newBuilder(CacheFor(strings.Contains(n.name, "varied")))
		b.run(n.of, n.times)
		return &b.Load
	}}
}

func (n named) then(next named) Recipe {
	return Recipe{n.name + ", then " + next.name, func() *Load {
		b := newBuilder(CacheFor(strings.Contains(n.name, "varied")))
		b.run(n.of, n.times)
		b.ChangeAt = len(b.Requests)
		b.run(next.of, next.times)
		return &b.Load
	}}
}

var (
	tiny, usual, large = sizes{mean: 100}, sizes{mean: 1000}, sizes{mean: 10_000}

	pages = skewed(0.9, 4, usual)
)

// Patterns returns the loads that stay the same.
func Patterns() (recipes []Recipe) {
	all := []named{
		{"skew 0.6", skewed(0.6, 4, usual), 20},
		{"skew 1.0", skewed(1, 8, usual), 30},
		{"skew 0.8, varied", skewed(0.8, 8, sizes{4000, varied}), 24},
		{"popular 200 KB beside 100 B", beside(skewed(0.7, 3, tiny), skewed(0.3, 0.25, sizes{mean: 200_000}), 0.001), 25},
		{"loop of 0.7", loop(0.7, usual), 8},
		{"loop of 1.5", loop(1.5, usual), 15},
		{"scan of gets beside skew", beside(pages, scan(usual, false), 0.5), 24},
		{"scan of sets beside skew", beside(pages, scan(usual, true), 0.5), 24},
	}
	for _, percent := range []int{5, 20, 45, 70} {
		name, share := fmt.Sprintf("sessions at %d%%", percent), float64(percent)/100
		all = append(all, named{name, sessions(share, usual), 12},
			// The refills of the other client are written in between.
			named{name + " beside skew", beside(pages, sessions(share*0.6, usual), 0.5), 24})
	}
	all = append(all,
		named{"varied sessions at 60%", sessions(0.6, sizes{4000, varied}), 12},
		named{"10 KB sessions beside 100 B", beside(skewed(0.9, 2, tiny), sessions(0.3, large), 0.05), 24},
		named{"100 B sessions beside 10 KB", beside(skewed(0.9, 4, large), sessions(0.2, tiny), 0.99), 12})
	for _, n := range all {
		recipes = append(recipes, n.recipe())
	}
	return recipes
}

// Changes returns an abrupt change from each of some patterns to each, with new keys.
func Changes() (recipes []Recipe) {
	all := []named{
		{"100 B", skewed(0.9, 3, tiny), 10},
		{"10 KB", skewed(0.9, 3, large), 24},
		{"sessions", sessions(0.6, usual), 12},
		{"loop", loop(1.3, usual), 10},
		{"scan", beside(pages, scan(usual, true), 0.5), 12},
	}
	for _, first := range all {
		for _, second := range all {
			recipes = append(recipes, first.then(second))
		}
	}
	return recipes
}

// OfTrace makes a look-aside client of keys that are numbered from zero, with values of which a
// cache holds some percent.
func OfTrace(keys []uint32, cache, percent int, vary bool) *Load {
	b, count := newBuilder(cache), int(slices.Max(keys))+1
	s := sizes{mean: b.Cache * 100 / percent / count}
	if vary {
		s.sigma = varied
	}
	for range count {
		b.newKey(s)
	}
	for _, key := range keys {
		b.Requests = append(b.Requests, load.Request{Key: int(key), Fill: true})
	}
	return &b.Load
}
