package simulate

import (
	"math/rand/v2"

	"nhcd/bench/internal/traffic"
	"nhcd/internal/eviction"
)

// An nhcd runs the server's own policy. As in DRAM, a hand circles places that new items take
// as they come free.
type nhcd struct {
	load   *traffic.Load
	room   int
	policy *eviction.Policy
	judge  eviction.Judge
	hashes []uint64 // by key
	places []int    // by key, plus one
	held   []place
	free   []int
	hand   int
}

type place struct {
	key     int // or -1
	history eviction.History
	group   eviction.Group // of one
}

// NewNHCD returns a cache that evicts as the server's DRAM does.
func NewNHCD(l *traffic.Load, capacity int) Cache {
	c := &nhcd{load: l, room: capacity, places: make([]int, len(l.Shapes)), policy: eviction.New()}
	c.policy.Resize(int64(capacity), make([]byte, capacity/eviction.GhostShare))
	for random := rand.NewPCG(2, 0); len(c.hashes) < len(l.Shapes); {
		c.hashes = append(c.hashes, random.Uint64())
	}
	return c
}

func (c *nhcd) item(key, at int) eviction.Item {
	it := eviction.Item{Hash: c.hashes[key], Size: sizeOf(c.load, key)}
	if ttl := c.load.Shapes[key].TTL; ttl > 0 {
		it.Expiry = c.now(at) + uint32(ttl)
	}
	return it
}

func (c *nhcd) now(at int) uint32 {
	if c.load.PerSecond == 0 {
		return 0
	}
	return uint32(at / c.load.PerSecond)
}

func (c *nhcd) Get(key, at int) bool {
	if c.places[key] == 0 {
		c.policy.Missed(c.hashes[key])
		return false
	}
	if p := &c.held[c.places[key]-1]; !c.policy.IsSettled(p.history) {
		p.history = c.policy.Read(p.history, c.item(key, at))
	}
	return true
}

func (c *nhcd) Set(key, at int) {
	it := c.item(key, at)
	if c.places[key] > 0 {
		p := &c.held[c.places[key]-1]
		p.history = c.policy.Replaced(p.history.Class(), it)
		return
	}
	for c.room -= it.Size; c.room < 0; {
		c.hand = (c.hand + 1) % len(c.held)
		if p := &c.held[c.hand]; p.key >= 0 && !c.judge.Passes(c.policy, &p.group, 1) {
			if c.judge.Visit(c.policy, &p.group); c.judge.Evicts(&p.history, sizeOf(c.load, p.key)) {
				c.policy.Evicted(c.hashes[p.key], p.history.Class())
				c.Expire(p.key)
			}
		}
	}
	if len(c.free) == 0 {
		c.free, c.held = append(c.free, len(c.held)), append(c.held, place{})
	}
	n := c.free[len(c.free)-1]
	c.free, c.places[key] = c.free[:len(c.free)-1], n+1
	p := &c.held[n]
	p.key, p.history = key, c.policy.Stored(it)
	p.group.Reset(c.policy.Now())
	p.group.Add(p.history, it.Size, c.policy.Now())
	c.policy.Advance(int64(it.Size), c.now(at))
}

func (c *nhcd) Expire(key int) {
	if n := c.places[key] - 1; n >= 0 {
		c.held[n].key, c.places[key] = -1, 0
		c.free, c.room = append(c.free, n), c.room+sizeOf(c.load, key)
	}
}
