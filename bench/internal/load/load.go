// Package load is a memcached load generator that checks every value it reads.
//
// It runs on one thread, and batches its socket calls on an io_uring where there is
// one, so that a single core can saturate a server on another.
package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	hdrhistogram "github.com/HdrHistogram/hdrhistogram-go"

	"nhcd/internal/launch"
)

// A Request is a get or a set of one key, by its number.
type Request struct {
	Key int
	Set bool
}

// A Workload returns the request to send at a time, or false when it has no more.
type Workload func(elapsed time.Duration) (Request, bool)

// Options describe a run.
type Options struct {
	Address     string
	CPUs        []int // for the generator; none leaves it free
	Keys        *Keys
	Workload    Workload
	Connections int
	Depth       int           // requests in flight per connection; 0 is 1
	Duration    time.Duration // 0 runs the workload to its end
	FillMisses  bool          // follow a miss with a set, as a look-aside cache's client does
}

// A Result is what a run completed.
type Result struct {
	Elapsed          time.Duration
	Gets, Hits, Sets int
	Refused          int                     // sets for which the server had no memory
	Latency          *hdrhistogram.Histogram // of gets, in nanoseconds
}

func newResult() Result { return Result{Latency: hdrhistogram.New(1000, int64(time.Minute), 3)} }

// Rate returns requests a second.
func (r *Result) Rate() float64 { return float64(r.Gets+r.Sets) / r.Elapsed.Seconds() }

// replyTimeout is how long a server may be silent.
const replyTimeout = 30 * time.Second

type generator struct {
	Options
	transport transport
	conns     []connection
	start     time.Time
	now       time.Duration
	inFlight  int
	draining  bool
	result    Result
}

// Run sends a workload, and fails at the first reply that is wrong.
func Run(ctx context.Context, options Options) (Result, error) {
	options.Depth = max(1, options.Depth)
	g := &generator{Options: options, conns: make([]connection, options.Connections), result: newResult()}
	err := launch.Pinned(options.CPUs, func() (err error) {
		if g.transport, err = dial(ctx, options.Address, options.Connections); err != nil {
			return err
		}
		return errors.Join(g.run(ctx), g.transport.close())
	})
	return g.result, err
}

func (g *generator) run(ctx context.Context) error {
	g.start = time.Now()
	for n := range g.conns {
		g.refill(n)
	}
	receive := g.receive
	for g.inFlight > 0 && ctx.Err() == nil {
		if err := g.transport.turn(100*time.Millisecond, receive); err != nil {
			return err
		}
		if time.Since(g.start)-g.now > replyTimeout {
			return fmt.Errorf("no reply for %v", replyTimeout)
		}
	}
	g.result.Elapsed = g.now
	return ctx.Err()
}

// refill brings a connection's requests in flight up to the depth.
func (g *generator) refill(n int) {
	c := &g.conns[n]
	for !g.draining && len(c.sent) < g.Depth {
		request, ok := g.Workload(g.now)
		if g.draining = !ok || g.Duration > 0 && g.now >= g.Duration; !g.draining {
			g.issue(c, request, g.now)
		}
	}
	if len(c.output) > 0 {
		g.transport.send(n, c.output)
		c.output = c.output[:0]
	}
}

// Uniform returns requests for random keys below n, of which a share are sets.
func Uniform(seed uint64, n int, sets float64) Workload {
	random := rand.NewPCG(seed, 0)
	return func(time.Duration) (Request, bool) {
		bits := random.Uint64()
		return Request{Key: int(bits >> 32 * uint64(n) >> 32), Set: float64(uint32(bits)) < sets*(1<<32)}, true
	}
}

// Sweep returns one request for each key from first up to end.
func Sweep(first, end int, set bool) Workload {
	return func(time.Duration) (Request, bool) {
		first++
		return Request{Key: first - 1, Set: set}, first <= end
	}
}
