package server

import (
	"sync"

	"nhcd/internal/tier"
)

// readerThreads is how many reads a pool has in flight.
const readerThreads = 64

type readJob struct {
	read *tier.Read
	loop interface{ finishRead(*tier.Read) }
}

// readerPools has a pool for each file, so that one that hangs starves no other.
type readerPools struct{ byFile sync.Map }

func (p *readerPools) add(job readJob) {
	found, ok := p.byFile.Load(job.read.File)
	if !ok {
		found, _ = p.byFile.LoadOrStore(job.read.File, new(readerPool))
	}
	pool, _ := found.(*readerPool)
	pool.started.Do(pool.start)
	pool.add(job)
}

// stop does not wait for the reads that have been abandoned.
func (p *readerPools) stop() {
	for _, found := range p.byFile.Range {
		pool, _ := found.(*readerPool)
		pool.stop()
	}
}

// A readerPool does the flash reads that a loop cannot do without waiting. Adding a job never waits;
// each connection bounds how many it has in flight.
type readerPool struct {
	started sync.Once

	mu       sync.Mutex
	added    sync.Cond
	jobs     []readJob
	next     int
	stopping bool
}

func (p *readerPool) start() {
	p.added.L = &p.mu
	for range readerThreads {
		go func() {
			for job, ok := p.take(); ok; job, ok = p.take() {
				job.read.Perform()
				job.loop.finishRead(job.read)
			}
		}()
	}
}

func (p *readerPool) add(job readJob) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.next > len(p.jobs)/2 {
		p.jobs, p.next = p.jobs[:copy(p.jobs, p.jobs[p.next:])], 0
	}
	p.jobs = append(p.jobs, job)
	p.added.Signal()
}

func (p *readerPool) take() (readJob, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.next == len(p.jobs) && !p.stopping {
		p.added.Wait()
	}
	if p.stopping {
		return readJob{}, false
	}
	p.next++
	return p.jobs[p.next-1], true
}

func (p *readerPool) stop() {
	p.mu.Lock()
	p.stopping = true
	p.added.Broadcast()
	p.mu.Unlock()
}
