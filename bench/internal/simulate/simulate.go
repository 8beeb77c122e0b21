package simulate

import "container/list"

// A Policy decides what a cache holds.
type Policy interface {
	// Use brings a key in. It reports whether it was there, and returns the key that has
	// made way for it, or -1.
	Use(key int) (hit bool, victim int)
}

// A WriteBack is an upper tier of items of one size. It counts what a policy does.
type WriteBack struct {
	Reads, Hits int
	Copies      int // items that were promoted, or written back

	policy Policy
	dirty  map[int]bool
}

// New returns an empty cache.
func New(policy Policy) *WriteBack { return &WriteBack{policy: policy, dirty: map[int]bool{}} }

// Access reads or writes a key.
func (c *WriteBack) Access(key int, write bool) {
	hit, victim := c.policy.Use(key)
	if c.dirty[victim] {
		delete(c.dirty, victim)
		c.Copies++
	}
	switch {
	case write:
		c.dirty[key] = true
	case hit:
		c.Reads, c.Hits = c.Reads+1, c.Hits+1
	default:
		c.Reads, c.Copies = c.Reads+1, c.Copies+1
	}
}

// A queue is a set of keys, in the order of their last use.
type queue struct {
	order list.List
	where map[int]*list.Element
}

func (q *queue) len() int { return len(q.where) }

func (q *queue) push(key int) {
	if q.where == nil {
		q.where = map[int]*list.Element{}
	}
	q.where[key] = q.order.PushBack(key)
}

func (q *queue) remove(key int) bool {
	element, ok := q.where[key]
	if ok {
		q.order.Remove(element)
		delete(q.where, key)
	}
	return ok
}

func (q *queue) popOldest() int {
	key, _ := q.order.Front().Value.(int)
	q.remove(key)
	return key
}

type lru struct {
	queue
	capacity int
}

// LRU evicts the least recently used key.
func LRU(capacity int) Policy { return &lru{capacity: capacity} }

func (l *lru) Use(key int) (hit bool, victim int) {
	hit = l.remove(key)
	if l.push(key); l.len() > l.capacity {
		return false, l.popOldest()
	}
	return hit, -1
}

type arc struct {
	capacity                int
	target                  float64 // for the length of once
	once, often             queue
	onceGhosts, oftenGhosts queue
}

// ARC is the adaptive replacement cache of Megiddo and Modha (FAST '03).
func ARC(capacity int) Policy { return &arc{capacity: capacity} }

func (a *arc) Use(key int) (hit bool, victim int) {
	onceGhosts, oftenGhosts := float64(a.onceGhosts.len()), float64(a.oftenGhosts.len())
	switch {
	case a.once.remove(key) || a.often.remove(key):
		hit, victim = true, -1
	case a.onceGhosts.remove(key):
		a.target = min(a.target+max(1, oftenGhosts/onceGhosts), float64(a.capacity))
		victim = a.replace(false)
	case a.oftenGhosts.remove(key):
		a.target = max(a.target-max(1, onceGhosts/oftenGhosts), 0)
		victim = a.replace(true)
	default:
		victim = a.makeRoom()
		a.once.push(key)
		return false, victim
	}
	a.often.push(key)
	return hit, victim
}

func (a *arc) makeRoom() (victim int) {
	recent := a.once.len() + a.onceGhosts.len()
	switch all := recent + a.often.len() + a.oftenGhosts.len(); {
	case a.once.len() == a.capacity:
		return a.once.popOldest()
	case recent == a.capacity:
		a.onceGhosts.popOldest()
	case all < a.capacity:
		return -1
	case all == 2*a.capacity:
		a.oftenGhosts.popOldest()
	}
	return a.replace(false)
}

func (a *arc) replace(forOften bool) (victim int) {
	from, ghosts := &a.often, &a.oftenGhosts
	if n := float64(a.once.len()); n > 0 && (n > a.target || forOften && n == a.target) || a.often.len() == 0 {
		from, ghosts = &a.once, &a.onceGhosts
	}
	victim = from.popOldest()
	ghosts.push(victim)
	return victim
}
