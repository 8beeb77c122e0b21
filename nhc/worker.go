package nhc

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/curve"
	"nhcd/nhc/internal/gather"
	"nhcd/nhc/internal/hotkeys"
	"nhcd/nhc/internal/movers"
	"nhcd/nhc/internal/promotion"
)

// A Loop is what a Worker needs of its event loop.
type Loop interface {
	// Read starts a deferred read, and later calls r.Finish on the loop.
	Read(r *tier.Read)
	// Wake has Poll called soon. It is called from any goroutine.
	Wake()
}

// A Worker is an event loop's share of the cache. It and its Clients and Ops are
// used by one goroutine at a time.
type Worker struct {
	cache   *Cache
	catalog *catalog.Catalog
	number  int
	loop    Loop
	evictor *movers.Evictor // for making room without waiting
	random  rand.PCG
	now     time.Duration // as of the last Poll
	unixNow uint32

	completions tier.Completions
	dramDefers  bool

	stalled   []*Client // clients that are waiting for room in DRAM
	retryAt   time.Duration
	spare     []*Op
	guesses   []uint64        // scratch
	batches   []*gather.Batch // for each drive
	tallies   [tier.Max]promotion.Tally
	mirrors   [tier.Max]mirrorBudget
	hotCopies [hotCopies]hotCopy
	loans     loans
	draft     draft
	parts     [][]byte // for extendInDraft
	sampler   hotkeys.Sampler
	filter    curve.Filter
	cas       casSource
	meter     meter
	watchdog  watchdog

	counters *count.Set

	// Written by movers.
	wantsRoom atomic.Bool // set by the worker, and cleared when there is some
	hasMail   atomic.Bool
	mailMu    sync.Mutex
	mail      []*Op // writes that the copier has finished
	nudged    []*Client
}

// NewWorker returns the worker of an event loop.
func (c *Cache) NewWorker(loop Loop) *Worker {
	w := &Worker{cache: c, loop: loop, catalog: &c.catalog, random: *rand.NewPCG(rand.Uint64(), rand.Uint64())}
	w.completions = c.timing.Loop(c.catalog.Clock)
	w.dramDefers = w.completions.Defers(0)
	w.watchdog.period = c.patience / roundsPerPatience
	c.workersMu.Lock()
	defer c.workersMu.Unlock()
	w.number = len(*c.workers.Load())
	w.evictor = c.crew.NewEvictor(w.number)
	w.counters = w.evictor.Counters
	w.watchdog.drives = make([]driveWatch, len(c.catalog.Drives))
	for _, l := range c.catalog.Drives {
		w.batches = append(w.batches, gather.New(l.Device.Geometry(), l.ReadDepth, loop.Read, &w.counters.Tiers[l.Tier].Gathered))
	}
	w.Poll()
	workers := append(slices.Clone(*c.workers.Load()), w)
	c.workers.Store(&workers)
	return w
}

// Poll reads the clock, and finishes whatever has become due. The loop calls it
// before it serves new input, when woken, and when Timeout runs out.
func (w *Worker) Poll() {
	c := w.cache
	w.now = c.catalog.Clock.Now()
	w.unixNow = c.catalog.Clock.UnixAt(w.now)
	c.catalog.FlushIfDue(w.unixNow)
	w.meter.notePoll(w.now)

	if w.hasMail.Load() {
		w.readMail()
	}
	w.completions.Poll(w.now)
	if len(w.watchdog.reads) > 0 && w.now >= w.watchdog.due {
		w.abandonSlowReads()
	}
	if len(w.stalled) > 0 && (!w.wantsRoom.Load() || w.now >= w.retryAt) {
		w.resumeStalled()
	}
}

// Submit starts the device reads that have come up since the last call. The loop calls it
// before it waits.
func (w *Worker) Submit() {
	for _, batch := range w.batches {
		batch.Submit(w.now)
	}
}

// Timeout returns how soon Poll must be called even if nothing happens.
func (w *Worker) Timeout() (timeout time.Duration, ok bool) {
	if w.meter.probing {
		return 0, true
	}
	due, ok := w.completions.Next()
	if len(w.stalled) > 0 && (!ok || w.retryAt < due) {
		due, ok = w.retryAt, true
	}
	if len(w.watchdog.reads) > 0 && (!ok || w.watchdog.due < due) {
		due, ok = w.watchdog.due, true
	}
	if !ok {
		return 0, false
	}
	return max(0, due-w.catalog.Clock.Now()), true
}

// post hands a finished op back from another goroutine.
func (w *Worker) post(op *Op) { w.send(func() { w.mail = append(w.mail, op) }) }

func (w *Worker) send(letter func()) {
	w.mailMu.Lock()
	letter()
	first := !w.hasMail.Swap(true)
	w.mailMu.Unlock()
	if first {
		w.loop.Wake()
	}
}

func (w *Worker) readMail() {
	w.mailMu.Lock()
	defer w.mailMu.Unlock()
	for _, op := range w.mail {
		op.writeIsOver()
	}
	for _, cl := range w.nudged {
		cl.resume()
	}
	clear(w.nudged)
	w.mail, w.nudged = w.mail[:0], w.nudged[:0]
	w.hasMail.Store(false)
}

// A Client is a connection's handle on the cache. Its commands take effect in the
// order of the calls.
type Client struct {
	worker *Worker
	resume func()

	reading    int // gets in flight; a change waits for them, as a failed one looks again
	readBytes  int // of the latest record that was read from a lower tier
	fetch      *Op // the item that the current command needs from a lower tier
	ahead      []fetchAhead
	aheadBytes int

	stalled      bool
	stalledSince time.Duration // when the current command first found no room, or 0
	lastStall    time.Duration
}

// NewClient returns a client. The worker calls resume when one of its Ops is done,
// or a call that could not proceed is worth repeating; resume must only take note.
func (w *Worker) NewClient(resume func()) *Client {
	w.cache.BeginServing()
	return &Client{worker: w, resume: resume}
}

// Nudge has the client's resume called soon. It alone may be called from any goroutine.
func (cl *Client) Nudge() {
	w := cl.worker
	w.send(func() { w.nudged = append(w.nudged, cl) })
}

// Close makes late nudges harmless. The client must be idle.
func (cl *Client) Close() { cl.resume = func() {} }

// Now returns the Unix time that expiry is judged by.
func (cl *Client) Now() uint32 { return cl.worker.unixNow }

// Hash returns the hash that Get and Apply want with a key.
func (cl *Client) Hash(key []byte) uint64 { return cl.worker.catalog.Hash(key) }

// SizeOf returns about how large the item with a hash is, or 0 if there is none.
func (cl *Client) SizeOf(hash uint64) int {
	c := cl.worker.cache
	var e index.Entry
	shard := c.catalog.Index.Lock(hash)
	defer shard.Unlock()
	switch shard.Find(hash, &e); {
	case e.Empty():
		return 0
	case e.Has(0):
		return c.catalog.DRAM.Head(e.Location(0)).Size()
	default:
		return seglog.SizeAt(e.Location(e.Top()))
	}
}

// Prefetch loads what commands on these keys will read into the CPU's cache, so
// that their cache misses overlap: first the index, then the items it points to.
func (cl *Client) Prefetch(hashes []uint64) {
	c := cl.worker.cache
	for _, hash := range hashes {
		if cl.worker.hotCopyOf(hash).hash != hash { // whose shard's lock is best left where it is
			c.catalog.Index.Prefetch(hash)
		}
	}
	// Misses overlap only if no branch that is hard to predict comes between them.
	locations := cl.worker.guesses[:0]
	for _, hash := range hashes {
		if location, ok := c.catalog.Index.Guess(hash); ok {
			locations = append(locations, location)
		}
	}
	for _, location := range locations {
		c.catalog.DRAM.Prefetch(location)
	}
	cl.worker.guesses = locations
}
