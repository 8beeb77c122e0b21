package server

import (
	"sync"

	"nhcd/internal/tier"
)

// readerThreads is how many flash reads can be in flight without io_uring.
const readerThreads = 64

type readJob struct {
	read *tier.Read
	loop *sharedLoop
}

// A readerPool does the flash reads of the shared loops. Adding a job never waits;
// each connection bounds how many it has in flight.
type readerPool struct {
	running sync.WaitGroup

	mu       sync.Mutex
	added    sync.Cond
	jobs     []readJob
	next     int
	stopping bool
}

func newReaderPool(threads int) *readerPool {
	p := new(readerPool)
	p.added.L = &p.mu
	for range threads {
		p.running.Go(func() {
			for job, ok := p.take(); ok; job, ok = p.take() {
				job.read.Perform()
				job.loop.finishRead(job.read)
			}
		})
	}
	return p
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
	for p.next == len(p.jobs) {
		if p.stopping {
			return readJob{}, false
		}
		p.added.Wait()
	}
	p.next++
	return p.jobs[p.next-1], true
}

func (p *readerPool) stop() {
	p.mu.Lock()
	p.stopping = true
	p.added.Broadcast()
	p.mu.Unlock()
	p.running.Wait()
}
