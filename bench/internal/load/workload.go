package load

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// A Request is a get or a set of one key, by its number.
type Request struct {
	Key     int
	Set     bool
	Fill    bool // a get that is followed by a set if it misses, as a look-aside client's is
	ThenSet bool // a get that is followed by a set: a read-modify-write
}

// A Workload returns the request to send at a time, or false when it has no more.
type Workload func(elapsed time.Duration) (Request, bool)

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

// Script returns some requests, in order.
func Script(requests []Request) Workload {
	return func(time.Duration) (next Request, ok bool) {
		if ok = len(requests) > 0; ok {
			next, requests = requests[0], requests[1:]
		}
		return next, ok
	}
}

// First ends a workload after n requests.
func First(n int, w Workload) Workload {
	return func(elapsed time.Duration) (Request, bool) {
		request, ok := w(elapsed)
		n--
		return request, ok && n >= 0
	}
}

// Zipf returns a source of ranks below n, in which rank r has the weight 1/(r+1)^theta.
// The standard library's needs a theta above 1, and YCSB's is below.
func Zipf(random *rand.Rand, n int, theta float64) func() int {
	cumulative, total := make([]float64, n), 0.0
	for rank := range n {
		total += math.Pow(float64(rank+1), -theta)
		cumulative[rank] = total
	}
	return func() int {
		rank, _ := slices.BinarySearch(cumulative, random.Float64()*total)
		return rank
	}
}

// Paced keeps a workload to some requests a second, unless that is 0. It stops the whole generator
// to do so, and latencies then mean nothing.
func Paced(perSecond int, w Workload) Workload {
	var due time.Duration
	return func(elapsed time.Duration) (Request, bool) {
		if perSecond > 0 {
			if due += time.Second / time.Duration(perSecond); due-elapsed > 10*time.Millisecond {
				time.Sleep(time.Millisecond)
			}
		}
		return w(elapsed)
	}
}

// LookAside follows each miss of a workload with a set.
func LookAside(w Workload) Workload {
	return func(elapsed time.Duration) (Request, bool) {
		request, ok := w(elapsed)
		request.Fill = true
		return request, ok
	}
}
