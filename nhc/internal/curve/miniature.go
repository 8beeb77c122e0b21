package curve

import (
	"math"
	"math/bits"

	"nhcd/internal/arena"
	"nhcd/internal/eviction"
	"nhcd/internal/item"
)

const (
	// groupSize is how many entries the hand takes at a time, as it does a page of DRAM.
	groupSize = 16
	// A tick is much work, so time runs slower in a miniature of so few items that it would have one for every few.
	tickWork, leastPerTick = 1000, 16
)

// A miniature is a cache of keys alone. It stands for some tiers as one.
type miniature struct {
	table
	tier   int  // the last of them
	isLast bool // so nothing is promoted to it
	habits *habits

	size, capacity      int64 // that it stands for, and its share of that
	lastRank            uint32
	overhead, leastCost int

	policy *eviction.Policy
	ghosts []byte
	judge  eviction.Judge
	groups []eviction.Group
	hand   int // the next group

	hasEvicted  bool
	work, spent int // in this batch; lately

	// Since the last reset.
	gets        int
	extraMisses float64 // for all keys, against the real cache
}

// habits are what clients have been seen to do about a miss of an item that once was there.
type habits struct{ missed, refilled int }

func (h *habits) refills() bool { return h.missed < 100 || 2*h.refilled >= h.missed }

func (h *habits) noteMiss() {
	if h.missed++; h.missed == 10_000 {
		h.missed, h.refilled = h.missed/2, h.refilled/2
	}
}

func (m *miniature) open(tier, memory int, h *habits) {
	const perGroup = groupSize*(entrySize+1) + 12
	groups := (memory - eviction.SmallSize) / perGroup
	m.entries, m.ghosts, m.groups = make([]entry, groups*groupSize), make([]byte, groups*groupSize), make([]eviction.Group, groups)
	m.tier, m.habits, m.lastRank, m.policy = tier, h, math.MaxUint32, eviction.NewSmall()
}

// rate returns the share of all keys that its sample is.
func (m *miniature) rate() float64 { return shareUpTo(m.lastRank) }

func (m *miniature) fit() {
	m.capacity = int64(float64(m.size) * m.rate())
	m.policy.Resize(m.capacity, m.ghosts)
}

// narrow leaves a smaller sample.
func (m *miniature) narrow(lastRank uint32) {
	m.lastRank = lastRank
	m.removeAll(func(e *entry) bool { return e.rank > lastRank })
	m.fit()
}

// widen is for a sample that an earlier load has left too small. The keys that join it are as those from
// before the start.
func (m *miniature) widen() {
	m.lastRank, m.hasEvicted = uint32(min(4*uint64(m.lastRank)+3, math.MaxUint32)), false
	m.fit()
}

func (m *miniature) clear() {
	if m.count > 0 {
		clear(m.entries)
		m.count, m.bytes = 0, 0
	}
}

// scatter gives the policy a hash whose upper bits are not those that the sample goes by.
func scatter(hash uint64) uint64 { return bits.RotateLeft64(hash*0x9e3779b97f4a7c15, 17) }

func (e *entry) item() eviction.Item {
	return eviction.Item{Hash: scatter(e.hash()), Size: int(e.cost), Expiry: e.expiry}
}

// play applies the events that are in its sample. Their cache misses overlap.
func (m *miniature) play(batch []Event) {
	for i := range batch {
		if e := &batch[i]; rankOf(e.Hash) <= m.lastRank {
			arena.Prefetch(&m.entries[m.home(uint32(e.Hash))].history)
		}
	}
	for i := range batch {
		if e := &batch[i]; rankOf(e.Hash) <= m.lastRank {
			m.apply(e)
		}
	}
}

func (m *miniature) apply(e *Event) {
	m.work += 2
	i, isHeld := m.find(e.Hash)
	held, life := &m.entries[i], uint16(0)
	hasExpired := isHeld && item.Expired(held.expiry, e.Now)
	if hasExpired {
		life, isHeld = held.life, false
		m.forget(i)
	}
	switch {
	case e.Kind == Get && isHeld:
		m.hit(held, e)
	case e.Kind == Get:
		m.miss(e, hasExpired, life)
	case !isHeld:
		if e.Kind == Store && !item.Expired(e.Expiry, e.Now) {
			m.insert(e, e.Expiry, m.policy.Stored)
		}
	case e.Kind == Delete || item.Expired(e.Expiry, e.Now):
		m.forget(i)
	case e.Kind == Touch:
		held.expiry = e.Expiry
		held.history = m.policy.Read(held.history, held.item())
	case held.awaitsRefill:
		held.awaitsRefill = false
		m.habits.refilled++
	default:
		m.replace(i, e)
	}
}

func (m *miniature) forget(i int) {
	m.policy.Forget(scatter(m.entries[i].hash()))
	m.remove(i)
}

func (m *miniature) hit(held *entry, e *Event) {
	if m.gets++; int(e.Top) > m.tier {
		m.extraMisses -= 1 / m.rate()
	}
	if held.awaitsRefill = e.Top == Nowhere; held.awaitsRefill {
		m.habits.noteMiss()
	}
	if !m.policy.IsSettled(held.history) {
		held.history = m.policy.Read(held.history, held.item())
	}
}

// miss makes up the store that would have followed, where the real cache has had a hit and no store will come.
func (m *miniature) miss(e *Event, hasExpired bool, life uint16) {
	m.gets++
	if m.policy.Missed(scatter(e.Hash)); e.Top == Nowhere {
		return
	}
	// Until it has lost an item, one that it lacks is from before the start.
	isLost := m.hasEvicted || hasExpired
	if isLost && int(e.Top) <= m.tier {
		m.extraMisses += 1 / m.rate()
	}
	expiry := e.Expiry
	if life != 0 {
		expiry = e.Now + uint32(life)
	}
	if !isLost || !m.isLast || m.habits.refills() {
		m.insert(e, expiry, m.policy.Stored)
	}
}

func (m *miniature) costOf(e *Event) uint32 { return uint32(max(int(e.Size)+m.overhead, m.leastCost)) }

func (m *miniature) replace(i int, e *Event) {
	held := &m.entries[i]
	class := held.history.Class()
	if cost := m.costOf(e); cost == held.cost {
		held.setExpiry(e.Expiry, e.Now)
		held.history = m.policy.Replaced(class, held.item())
		return
	}
	m.remove(i)
	m.insert(e, e.Expiry, func(it eviction.Item) eviction.History { return m.policy.Replaced(class, it) })
}

func (e *entry) setExpiry(expiry, now uint32) {
	if e.expiry, e.life = expiry, 0; expiry-now <= math.MaxUint16 {
		e.life = uint16(expiry - now)
	}
}

func (m *miniature) insert(e *Event, expiry uint32, historyOf func(eviction.Item) eviction.History) {
	if m.isCrowded() {
		m.makeSlots(e.Now)
	}
	fresh := entry{rank: rankOf(e.Hash), place: uint32(e.Hash), cost: m.costOf(e)}
	if fresh.rank > m.lastRank {
		return
	}
	if int64(fresh.cost) > m.capacity/2 {
		m.hasEvicted = true
		return
	}
	for m.bytes+int64(fresh.cost) > m.capacity {
		m.sweep(e.Now)
	}
	fresh.setExpiry(expiry, e.Now)
	fresh.history = historyOf(fresh.item())
	m.add(fresh)
	before := m.policy.Now()
	if m.policy.Advance(min(int64(fresh.cost), m.capacity/eviction.TicksPerFill/leastPerTick), e.Now); m.policy.Now() != before {
		m.work += tickWork
	}
	m.work += 2
}

// makeSlots narrows the sample, unless enough of it has expired.
func (m *miniature) makeSlots(now uint32) {
	before := m.count
	m.removeAll(func(e *entry) bool { return item.Expired(e.expiry, now) })
	if m.work += len(m.entries) / 2; m.count > before*7/8 {
		m.narrow(m.lastRank / 8 * 7)
	}
}

// sweep moves the hand over one group.
func (m *miniature) sweep(now uint32) {
	var victims [groupSize]uint64
	seen, count := 0, 0
	for i := m.hand * groupSize; i < (m.hand+1)*groupSize; i++ {
		e := &m.entries[i]
		if e.cost == 0 {
			continue
		}
		if seen++; seen == 1 {
			m.judge.Visit(m.policy, &m.groups[m.hand])
		}
		switch {
		case item.Expired(e.expiry, now):
			victims[count], count = e.hash(), count+1
		case m.judge.Evicts(&e.history, int(e.cost)):
			m.policy.Evicted(scatter(e.hash()), e.history.Class())
			victims[count], count, m.hasEvicted = e.hash(), count+1, true
		}
	}
	for _, hash := range victims[:count] {
		i, _ := m.find(hash)
		m.remove(i)
	}
	m.hand, m.work = (m.hand+1)%len(m.groups), m.work+1+seen
}
