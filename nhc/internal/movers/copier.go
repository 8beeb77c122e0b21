package movers

import (
	"sync"
	"sync/atomic"

	"nhcd/internal/buffer"
	"nhcd/internal/config"
	"nhcd/internal/eviction"
	"nhcd/internal/index"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/catalog"
)

// maxOffered bounds the mirrors and promotions that wait for one copier.
const (
	maxOffered  = 2 << 20
	minJobBytes = 1 << 10 // the smallest buffer
)

// A copyJob is a client's write to pass on, or else a copy that would be welcome.
type copyJob struct {
	snapshot catalog.Snapshot // has no record if the item is in DRAM
	size     int64
	passed   func() // follows a client's write
}

// A copyQueue carries jobs from the event loops to one copier.
type copyQueue struct {
	offered atomic.Int64 // bytes
	filled  wait.Signal

	mu   sync.Mutex
	jobs []copyJob
	_    [64]byte
}

// queue returns the one that the event loop of some number uses for tier t.
func (c *Crew) queue(t, loop int) *copyQueue { return &c.copies[t][loop%len(c.copies[t])] }

// PassOn has an item that was written to DRAM follow its write policy, and then calls passed on
// some goroutine.
func (c *Crew) PassOn(loop int, hash uint64, passed func()) {
	c.queue(1, loop).add(copyJob{snapshot: catalog.Snapshot{Hash: hash}, passed: passed})
}

// Offer queues a copy for tier t, unless too many are waiting.
func (c *Crew) Offer(loop, t int, p catalog.Snapshot, size int) bool {
	q := c.queue(t, loop)
	if q.offered.Load() >= maxOffered {
		return false
	}
	if p.From.Tier == 0 {
		p.Record = nil
	} else {
		p.Record = buffer.Append(nil, p.Record)
	}
	job := copyJob{snapshot: p, size: int64(max(size, minJobBytes))}
	q.offered.Add(job.size)
	q.add(job)
	return true
}

// add queues a job. Writes need no bound here, as each connection has one.
func (q *copyQueue) add(job copyJob) {
	q.mu.Lock()
	q.jobs = append(q.jobs, job)
	q.mu.Unlock()
	q.filled.Raise()
}

// exchange returns the queued jobs, and takes a used slice to collect the next.
func (q *copyQueue) exchange(used []copyJob) []copyJob {
	clear(used)
	q.mu.Lock()
	defer q.mu.Unlock()
	jobs := q.jobs
	q.jobs = used[:0]
	return jobs
}

// runCopier does the writing into tier t that event loops ask for.
func (c *Crew) runCopier(t, lane int) {
	queue, m, background := &c.copies[t][lane], c.newMover(lane, false), c.newMover(lane, true)
	var jobs []copyJob
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-queue.filled:
		}
		jobs = queue.exchange(jobs)
		for i := range jobs {
			if job := &jobs[i]; job.passed != nil {
				m.passOn(job.snapshot.Hash)
				m.pace.Then(job.passed)
			} else {
				background.addCopy(t, job.snapshot)
				buffer.Put(job.snapshot.Record)
				queue.offered.Add(-job.size)
			}
		}
	}
}

// passOn finishes a write-through or write-around. If no lower tier takes the
// item it stays in DRAM, dirty.
func (m *mover) passOn(hash uint64) {
	var e index.Entry
	shard := m.catalog.Index.Lock(hash)
	if shard.Find(hash, &e); e.Only(0) {
		p, class := m.takeFromDRAM(hash, &e), m.catalog.DRAM.Class(e.Location(0))
		shard.Unlock()
		m.catalog.Lower.Follow(class, eviction.Item{Hash: hash, Size: len(p.Record), Expiry: p.Record.Expiry()})
		m.catalog.Lower.Advance(int64(len(p.Record)), m.catalog.Clock.Unix())
		_ = m.writeDown(&p, m.catalog.Tiers[0].WritePolicy == config.WriteAround)
	} else {
		shard.Unlock()
	}
}

// addCopy mirrors or promotes an item into tier t, if it still lacks a copy there.
func (m *mover) addCopy(t int, p catalog.Snapshot) {
	source := p.From.Tier
	if m.yields(t, m.pairs[min(source, t)]) || source < t && m.mirrorWouldEvict(t) {
		return
	}
	var e index.Entry
	shard := m.catalog.Index.Lock(p.Hash)
	shard.Find(p.Hash, &e)
	wanted := !e.Has(t) && e.Has(source) && (source == 0 || m.catalog.IsCurrent(&p, &e))
	if wanted && source == 0 {
		p = m.takeFromDRAM(p.Hash, &e)
	}
	shard.Unlock()
	if !wanted {
		return
	}
	if source < t {
		if m.copyTo(t, &p, false) == nil {
			m.Counters.Tiers[source].Mirrors.Add(1)
		}
	} else if started := m.pairs[t].StartCopy(); m.copyTo(t, &p, false) == nil && started != 0 {
		m.pace.Then(func() { m.pairs[t].FinishCopy(m.Counters, started) })
	}
}
