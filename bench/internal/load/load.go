// Package load is a memcached load generator that checks every value it reads.
//
// It runs on one thread, and batches its socket calls on an io_uring where there is
// one, so that a single core can saturate a server on another.
package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	hdrhistogram "github.com/HdrHistogram/hdrhistogram-go"

	"nhcd/internal/launch"
	"nhcd/internal/yield"
)

// Options describe a run.
type Options struct {
	Address     string // host:port, or the absolute path of a Unix socket
	CPUs        []int  // for the generator; none leaves it free
	Keys        *Keys
	Workload    Workload
	Connections int
	Protocol    Protocol
	TLS         bool // with any server
	KeysPerGet  int  // 0 is 1
	Depth       int  // requests in flight per connection; 0 is 1
	// InOrder holds a request back while its key is in flight, so that a pipelined connection has
	// nearly the hits that it would have with one request at a time.
	InOrder bool

	// Clients, if set, is how many of the connections are in use at a time.
	Clients func(elapsed time.Duration) int
	// Rate, if set, makes requests arrive at random, this many a second, whether or not
	// a connection is free. Their latency counts from when they should have been sent.
	Rate float64

	WarmUp   time.Duration // is not measured
	Duration time.Duration // after the warm-up; 0 runs the workload to its end
	// OnTick, if set, is called when the warm-up is over and at each Tick after that,
	// with what has been measured so far. It must not wait.
	OnTick func(*Result)
	Tick   time.Duration
}

// A Result is what a run completed.
type Result struct {
	Elapsed          time.Duration
	Gets, Hits, Sets int
	MissedBytes      int
	Refused          int                     // sets for which the server had no memory
	Latency          *hdrhistogram.Histogram // of gets, in nanoseconds
}

func newResult() Result { return Result{Latency: hdrhistogram.New(1, int64(time.Minute), 3)} }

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
	repliedAt time.Duration
	inFlight  int
	draining  bool
	held      *Request // under InOrder

	active  int           // connections in use
	idle    []int         // under a Rate, those that can take a request
	arrival time.Duration // of the next request, under a Rate
	random  *rand.Rand

	warm, ended bool
	tickAt      time.Duration
	tally       Result
	result      Result
}

// Run sends a workload, and fails at the first reply that is wrong.
func Run(ctx context.Context, options Options) (Result, error) {
	options.Depth, options.KeysPerGet = max(1, options.Depth), max(1, options.KeysPerGet)
	g := &generator{
		Options: options, conns: make([]connection, options.Connections),
		random: rand.New(rand.NewPCG(1, 0)), tickAt: options.WarmUp, tally: newResult(),
	}
	err := launch.Pinned(options.CPUs, func() (err error) {
		if g.transport, err = dial(ctx, options.Address, options.Connections, options.TLS); err != nil {
			return err
		}
		return errors.Join(g.run(ctx), g.transport.close())
	})
	return g.result, err
}

func (g *generator) run(ctx context.Context) error {
	g.start = time.Now()
	receive := g.receive
	var manners yield.Timer
	for g.keepTime(); ctx.Err() == nil; g.keepTime() {
		manners.Turn(g.now)
		timeout := g.offer()
		if g.draining && g.inFlight == 0 {
			break
		}
		if err := g.transport.turn(timeout, receive); err != nil {
			return err
		}
		if g.inFlight > 0 && g.now-g.repliedAt > replyTimeout {
			return fmt.Errorf("no reply for %v", replyTimeout)
		}
	}
	g.end()
	return ctx.Err()
}

// keepTime starts and ends the measurement, while the load goes on around it.
func (g *generator) keepTime() {
	if g.now = time.Since(g.start); g.ended || g.now < g.WarmUp {
		return
	}
	if !g.warm {
		g.warm, g.WarmUp, g.tally = true, g.now, newResult()
	}
	if g.tally.Elapsed = g.now - g.WarmUp; g.OnTick != nil && g.now >= g.tickAt {
		g.OnTick(&g.tally)
		g.tickAt += cmp.Or(g.Tick, math.MaxInt64/2)
	}
	if g.Duration > 0 && g.tally.Elapsed >= g.Duration {
		g.end()
	}
}

// end fixes the result. Gets that are still on their way will add their latency, as
// they are the slow ones, but not to the rate.
func (g *generator) end() {
	if !g.ended {
		g.ended, g.draining, g.result = true, true, g.tally
	}
}

// offer sends the requests that no reply prompts, and returns how soon there are more.
func (g *generator) offer() time.Duration {
	clients := len(g.conns)
	if g.Clients != nil {
		clients = min(g.Clients(g.now), clients)
	}
	for g.active = min(g.active, clients); g.active < clients; {
		g.active++
		g.refill(g.active - 1)
	}
	for len(g.idle) > 0 && !g.draining {
		if g.arrival > g.now {
			return g.arrival - g.now
		}
		n := g.idle[len(g.idle)-1]
		g.idle = g.idle[:len(g.idle)-1]
		g.issueNext(n, g.arrival)
		g.flush(n)
		g.arrival += time.Duration(g.random.ExpFloat64() / g.Rate * float64(time.Second))
	}
	return 10 * time.Millisecond
}

// refill puts a connection that has room back to work.
func (g *generator) refill(n int) {
	c := &g.conns[n]
	for g.Rate == 0 && !g.draining && n < g.active && len(c.sent) < g.Depth {
		if g.issueNext(n, g.now); g.held != nil {
			break
		}
	}
	if g.Rate > 0 && len(c.sent) == 0 {
		g.idle = append(g.idle, n)
	}
	g.flush(n)
}

func (g *generator) issueNext(n int, at time.Duration) {
	var request Request
	if g.held != nil {
		request, g.held = *g.held, nil
	} else if next, ok := g.Workload(at); ok {
		request = next
	} else {
		g.draining = true
		return
	}
	if c := &g.conns[n]; g.InOrder && slices.ContainsFunc(c.sent, func(r sentRequest) bool { return r.Key == request.Key }) {
		g.held = new(request)
	} else {
		g.issue(c, request, at)
	}
}

func (g *generator) flush(n int) {
	if c := &g.conns[n]; len(c.output) > 0 {
		c.output = g.transport.send(n, c.output)
	}
}
