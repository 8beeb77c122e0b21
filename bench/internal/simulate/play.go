package simulate

import (
	"cmp"
	"slices"

	"nhcd/bench/internal/traffic"
)

// overhead is what nhcd adds to a value in DRAM, with a key of 16 bytes.
const overhead = 50

// A Cache holds keys whose items have sizes. Each call gives the position of its request in the load.
type Cache interface {
	Get(key, at int) (hit bool)
	Set(key, at int)
	// Expire removes a key if it is there.
	Expire(key int)
}

// An Outcome is what a cache has made of some requests.
type Outcome struct{ Gets, Hits, MissedBytes, WrittenBytes int }

// MissRatio returns it in percent.
func (o Outcome) MissRatio() float64 { return 100 - 100*float64(o.Hits)/float64(max(1, o.Gets)) }

func sizeOf(l *traffic.Load, key int) int { return l.Shapes[key].Size + overhead }

// A Player takes a cache through a load.
type Player struct {
	At int // the next request

	load     *traffic.Load
	cache    Cache
	expiries []int         // by key, in seconds
	expiring map[int][]int // keys, by second
}

// NewPlayer starts at some request.
func NewPlayer(l *traffic.Load, c Cache, at int) *Player {
	return &Player{At: at, load: l, cache: c, expiries: make([]int, len(l.Shapes)), expiring: map[int][]int{}}
}

// PlayTo stops before a request.
func (p *Player) PlayTo(end int) Outcome { return p.Play(func(Outcome) bool { return p.At < end }) }

// Play goes on while a condition holds, or to the end.
func (p *Player) Play(while func(Outcome) bool) (o Outcome) {
	for l := p.load; p.At < len(l.Requests) && (while == nil || while(o)); p.At++ {
		r := l.Requests[p.At]
		if l.PerSecond > 0 && p.At%l.PerSecond == 0 {
			p.expire(p.At / l.PerSecond)
		}
		if !r.Set {
			if o.Gets++; p.cache.Get(r.Key, p.At) {
				o.Hits++
				continue
			}
			o.MissedBytes += l.Shapes[r.Key].Size
		}
		if r.Set || r.Fill {
			p.cache.Set(r.Key, p.At)
			o.WrittenBytes += sizeOf(l, r.Key)
			if ttl := l.Shapes[r.Key].TTL; ttl > 0 {
				second := p.At/l.PerSecond + ttl
				p.expiries[r.Key], p.expiring[second] = second, append(p.expiring[second], r.Key)
			}
		}
	}
	return o
}

func (p *Player) expire(second int) {
	for _, key := range p.expiring[second] {
		if p.expiries[key] == second {
			p.cache.Expire(key)
		}
	}
	delete(p.expiring, second)
}

// nextGets returns for each request the position of its key's next one if that is a get, and
// otherwise the load's length.
func nextGets(l *traffic.Load) []int {
	never := len(l.Requests)
	next, byKey := make([]int, never), slices.Repeat([]int{never}, len(l.Shapes))
	for at, r := range slices.Backward(l.Requests) {
		if next[at], byKey[r.Key] = byKey[r.Key], at; r.Set {
			byKey[r.Key] = never
		}
	}
	return next
}

// Optimum returns what a cache that knew the future would do. With equal sizes that is Belady's
// algorithm. Otherwise it is a bound that none can beat, PFOO-L (Berger, Beckmann and Harchol-Balter,
// SIGMETRICS '18): the hits that take the least space and time, until those are used up on average.
func Optimum(l *traffic.Load, capacity int) (o Outcome) {
	next := nextGets(l)
	if len(slices.Compact(slices.Clone(l.Shapes))) == 1 {
		return NewPlayer(l, newRanked(l, capacity, func(_, at int) float64 { return -float64(next[at]) }), 0).Play(nil)
	}
	type hit struct{ cost, size int }
	var hits []hit
	for at, r := range l.Requests {
		if !r.Set {
			o.Gets, o.MissedBytes = o.Gets+1, o.MissedBytes+l.Shapes[r.Key].Size
		}
		if next[at] < len(next) {
			hits = append(hits, hit{(next[at] - at) * sizeOf(l, r.Key), l.Shapes[r.Key].Size})
		}
	}
	slices.SortFunc(hits, func(a, b hit) int { return cmp.Compare(a.cost, b.cost) })
	for left := capacity * len(next); o.Hits < len(hits) && hits[o.Hits].cost <= left; o.Hits++ {
		left, o.MissedBytes = left-hits[o.Hits].cost, o.MissedBytes-hits[o.Hits].size
	}
	return o
}
