package simulate

import (
	"container/heap"

	"nhcd/bench/internal/traffic"
)

// A ranked cache evicts the key of the lowest rank, which it asks for at each use.
type ranked struct {
	load   *traffic.Load
	room   int
	rank   func(key, at int) float64
	keys   []int // a heap
	places []int // by key: in the heap, plus one
	ranks  []float64
	uses   []float64 // since the key came in
	floor  float64   // the rank of the last victim
}

func newRanked(l *traffic.Load, capacity int, rank func(key, at int) float64) *ranked {
	n := len(l.Shapes)
	return &ranked{load: l, room: capacity, rank: rank, places: make([]int, n), ranks: make([]float64, n), uses: make([]float64, n)}
}

// NewLRU evicts the least recently used key.
func NewLRU(l *traffic.Load, capacity int) Cache {
	return newRanked(l, capacity, func(_, at int) float64 { return float64(at) })
}

// NewGDSF ranks by uses over size, above the rank of the last victim (Cherkasova, 1998).
func NewGDSF(l *traffic.Load, capacity int) Cache {
	c := newRanked(l, capacity, nil)
	c.rank = func(key, at int) float64 {
		const tieBreak = 1e-13 // by recency
		return c.floor + c.uses[key]/float64(sizeOf(l, key)) + float64(at)*tieBreak
	}
	return c
}

func (c *ranked) Get(key, at int) bool {
	if c.places[key] > 0 {
		c.uses[key]++
		c.ranks[key] = c.rank(key, at)
		heap.Fix(c, c.places[key]-1)
	}
	return c.places[key] > 0
}

func (c *ranked) Set(key, at int) {
	if c.Get(key, at) {
		return
	}
	for c.room -= sizeOf(c.load, key); c.room < 0; {
		c.floor = c.ranks[c.keys[0]]
		c.Expire(c.keys[0])
	}
	c.uses[key] = 1
	c.ranks[key] = c.rank(key, at)
	heap.Push(c, key)
}

func (c *ranked) Expire(key int) {
	if c.places[key] > 0 {
		heap.Remove(c, c.places[key]-1)
		c.places[key], c.room = 0, c.room+sizeOf(c.load, key)
	}
}

func (c *ranked) Len() int           { return len(c.keys) }
func (c *ranked) Less(i, j int) bool { return c.ranks[c.keys[i]] < c.ranks[c.keys[j]] }

func (c *ranked) Swap(i, j int) {
	c.keys[i], c.keys[j] = c.keys[j], c.keys[i]
	c.places[c.keys[i]], c.places[c.keys[j]] = i+1, j+1
}

func (c *ranked) Push(x any) {
	key, _ := x.(int)
	c.keys = append(c.keys, key)
	c.places[key] = len(c.keys)
}

func (c *ranked) Pop() any {
	c.keys = c.keys[:len(c.keys)-1]
	return nil
}

type s3fifo struct {
	load                              *traffic.Load
	capacity                          int
	small, main, ghosts               queue
	smallBytes, mainBytes, ghostBytes int
	uses                              []uint8
}

// NewS3FIFO keeps new items in a tenth of the cache until they are used again (Yang et al., SOSP '23).
func NewS3FIFO(l *traffic.Load, capacity int) Cache {
	return &s3fifo{load: l, capacity: capacity, uses: make([]uint8, len(l.Shapes))}
}

func (c *s3fifo) Get(key, _ int) bool {
	hit := c.small.where[key] != nil || c.main.where[key] != nil
	if hit {
		c.uses[key] = min(c.uses[key]+1, 3)
	}
	return hit
}

func (c *s3fifo) Set(key, at int) {
	if c.Get(key, at) {
		return
	}
	size, isGhost := sizeOf(c.load, key), c.ghosts.remove(key)
	for c.smallBytes+c.mainBytes+size > c.capacity {
		c.evict()
	}
	if c.uses[key] = 0; isGhost {
		c.main.push(key)
		c.mainBytes, c.ghostBytes = c.mainBytes+size, c.ghostBytes-size
	} else {
		c.small.push(key)
		c.smallBytes += size
	}
}

func (c *s3fifo) evict() {
	if c.smallBytes*10 <= c.capacity && c.main.len() > 0 {
		if key := c.main.popOldest(); c.uses[key] > 0 {
			c.uses[key]--
			c.main.push(key)
		} else {
			c.mainBytes -= sizeOf(c.load, key)
		}
		return
	}
	key := c.small.popOldest()
	size := sizeOf(c.load, key)
	if c.smallBytes -= size; c.uses[key] > 0 {
		c.main.push(key)
		c.mainBytes, c.uses[key] = c.mainBytes+size, 0
		return
	}
	c.ghosts.push(key)
	for c.ghostBytes += size; c.ghostBytes*10 > c.capacity*9; {
		c.ghostBytes -= sizeOf(c.load, c.ghosts.popOldest())
	}
}

func (c *s3fifo) Expire(key int) {
	if c.small.remove(key) {
		c.smallBytes -= sizeOf(c.load, key)
	} else if c.main.remove(key) {
		c.mainBytes -= sizeOf(c.load, key)
	}
}
