package scheduler

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"nhcd/internal/config"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

// A device is one queue and a fixed latency.
type device struct {
	read, write, latency time.Duration
	jitter               bool // service times are exponential
	// A throttled device also takes at most this many reads in each 100 ms.
	burstReads int

	busyUntil, slice time.Duration
	taken            int
}

// The paper's devices, slowed 50 times, with values of 16 KB.
var (
	dram   = device{read: 53 * us, write: 53 * us, latency: 4 * us}
	nvm    = device{read: 118 * us, write: 348 * us, latency: 15 * us}
	optane = device{read: 320 * us, write: 348 * us, latency: 500 * us}
	flash  = device{read: 267 * us, write: 400 * us, latency: 4 * ms}
)

// capacity is in reads a second.
func (d device) capacity() float64 {
	if d.burstReads > 0 {
		return 10 * float64(d.burstReads)
	}
	return 1 / d.read.Seconds()
}

func (d *device) serve(now, service time.Duration, random *rand.Rand) time.Duration {
	if d.jitter {
		service = time.Duration(random.ExpFloat64() * float64(service))
	}
	if d.burstReads > 0 {
		if now >= d.slice+100*ms {
			d.slice, d.taken = now.Truncate(100*ms), 0
		} else if d.taken == d.burstReads {
			d.slice, d.taken = d.slice+100*ms, 0
		}
		d.taken++
		now = max(now, d.slice)
	}
	d.busyUntil = max(d.busyUntil, now) + service
	return d.busyUntil + d.latency
}

type event struct {
	at time.Duration
	do func()
}

type events []event

func (e events) Len() int           { return len(e) }
func (e events) Less(i, j int) bool { return e[i].at < e[j].at }
func (e events) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)        { next, _ := x.(event); *e = append(*e, next) }
func (e *events) Pop() any          { last := (*e)[len(*e)-1]; *e = (*e)[:len(*e)-1]; return last }

// A simulation is a hierarchy under load, in virtual time. The upper tier starts with
// a dirty hot set, and never evicts from it. The last tier has every other key.
type simulation struct {
	random *rand.Rand
	now    time.Duration
	events events
	tiers  []simulatedTier

	// The workload, which may be changed between runs.
	clients  int
	rate     float64 // arrivals a second, besides the clients
	missRate float64 // reads of keys that are never read again
	firstKey float64 // of the hot set
	drift    float64 // keys a second
	lag      time.Duration
	running  int
	arriving bool

	copies map[int]uint8 // a bit for each tier
	result outcome
}

type simulatedTier struct {
	device
	decision     Decision
	total        Sample // of the pair, with only its Upper filled in
	mirrorCredit float64
	writing      time.Duration
}

const (
	hotKeys   = 2000
	roundTrip = 30 * us // through the network and the client
)

// An outcome is what the clients saw during a run.
type outcome struct {
	Histogram
	rate float64
}

func simulate(seed uint64, cfg config.NHC, devices ...device) *simulation {
	s := &simulation{random: rand.New(rand.NewPCG(seed, 0)), copies: map[int]uint8{}}
	for t, d := range devices {
		s.tiers = append(s.tiers, simulatedTier{device: d})
		if t < len(devices)-1 {
			s.after(0, func() { s.schedule(t, New(cfg)) })
		}
	}
	return s.hold(1)
}

// hold gives every hot key copies in some tiers.
func (s *simulation) hold(tiers uint8) *simulation {
	for key := range hotKeys {
		s.copies[key] = tiers
	}
	return s
}

func (s *simulation) after(d time.Duration, do func()) { heap.Push(&s.events, event{s.now + d, do}) }

func (s *simulation) schedule(t int, scheduler Scheduler) {
	pair, before := &s.tiers[t], s.totals(t)
	if pair.decision = scheduler.Decision(); pair.decision.Period > 0 {
		s.after(pair.decision.Period, func() {
			sample := s.totals(t)
			sample.Subtract(&before)
			scheduler.Observe(&sample)
			s.schedule(t, scheduler)
		})
	}
}

func (s *simulation) totals(t int) Sample {
	total := s.tiers[t].total
	total.Elapsed, total.Next = s.now, s.tiers[t+1].total.Upper
	for lower := t + 1; lower < len(s.tiers); lower++ {
		total.Lower.Add(&s.tiers[lower].total.Upper)
	}
	return total
}

func (s *simulation) run(d time.Duration) *outcome {
	s.result = outcome{}
	for ; s.running < s.clients; s.running++ {
		s.after(us, s.client)
	}
	if s.rate > 0 && !s.arriving {
		s.after(us, s.arrival)
	}
	end := s.now + d
	for len(s.events) > 0 && s.events[0].at < end {
		next, _ := heap.Pop(&s.events).(event)
		s.firstKey += s.drift * (next.at - s.now).Seconds()
		s.now = next.at
		next.do()
	}
	result := s.result
	s.now, result.rate = end, float64(result.Count)/d.Seconds()
	return &result
}

func (s *simulation) client() {
	if s.running > s.clients {
		s.running--
		return
	}
	s.get(func() { s.after(roundTrip/2+time.Duration(s.random.Int64N(int64(roundTrip))), s.client) })
}

func (s *simulation) arrival() {
	if s.arriving = s.rate > 0; s.arriving {
		s.get(func() {})
		s.after(time.Duration(s.random.ExpFloat64()/s.rate*1e9), s.arrival)
	}
}

func (s *simulation) get(done func()) {
	key, last, started := int(s.firstKey)+s.random.IntN(hotKeys), len(s.tiers)-1, s.now
	if s.random.Float64() < s.missRate {
		key = -1 - s.random.IntN(1<<40)
	}
	top := 0
	for top < last && s.copies[key]>>top&1 == 0 {
		top++
	}
	t := s.route(key, top)
	s.read(&s.tiers[t], func() {
		wait := s.admit(key, top)
		writes := int64(min(wait, 1))
		s.tiers[0].total.Upper.InFlight += writes
		s.after(wait, func() {
			s.tiers[0].total.Upper.InFlight -= writes
			record(&s.result.Histogram, s.now-started)
			done()
		})
	})
}

func (s *simulation) route(key, t int) int {
	for ; t < len(s.tiers)-1; t++ {
		pair := &s.tiers[t]
		pair.total.Hits++
		if s.random.Float64() < pair.decision.LoadAdmit {
			break
		}
		if s.copies[key]>>(t+1)&1 == 0 {
			pair.total.Blocked++
			s.mirror(key, t)
			break
		}
		pair.total.Shed++
	}
	s.tiers[t].mirrorCredit = min(s.tiers[t].mirrorCredit+s.tiers[t].decision.Mirror, 16)
	return t
}

func (s *simulation) mirror(key, t int) {
	if s.tiers[t].mirrorCredit >= 1 && s.copyTo(t+1, key) {
		s.tiers[t].mirrorCredit--
	}
}

// copyTo is a mover, which keeps about 2 ms of writes on a device.
func (s *simulation) copyTo(t, key int) bool {
	tier := &s.tiers[t]
	if tier.writing >= max(2*ms, 2*tier.write) {
		return false
	}
	tier.writing += tier.write
	s.after(tier.serve(s.now, tier.write, s.random)-tier.latency-s.now, func() { tier.writing -= tier.write })
	s.copies[key] |= 1 << t
	return true
}

func (s *simulation) read(tier *simulatedTier, done func()) {
	traffic := &tier.total.Upper
	latency, ahead := tier.serve(s.now, tier.read, s.random)-s.now, uint64(traffic.InFlight)
	if s.lag > 0 {
		// A busy loop takes longer for a turn the more it has to do.
		latency += time.Duration(float64(s.lag) * (0.5 + float64(ahead)/float64(s.clients) + s.random.Float64()/2))
	}
	traffic.InFlight++
	s.after(latency, func() {
		traffic.InFlight--
		traffic.Reads, traffic.Bytes, traffic.Lag = traffic.Reads+1, traffic.Bytes+16_000, traffic.Lag+uint64(s.lag)
		traffic.Ahead += ahead
		traffic.AheadSquared += ahead * ahead
		traffic.AheadTimesLatency += ahead * uint64(latency)
		record(&traffic.Latency, latency)
		done()
	})
}

// admit promotes a key where it may, and returns how long the reply waits for that.
func (s *simulation) admit(key, top int) (wait time.Duration) {
	for t := range top {
		pair := &s.tiers[t]
		switch pair.total.Misses++; {
		case !pair.decision.DataAdmit:
		case t > 0:
			s.copyTo(t, key)
		default:
			s.copies[key] |= 1 | 1<<top
			wait = pair.serve(s.now, pair.write, s.random) - s.now
		}
	}
	return wait
}

func record(h *Histogram, latency time.Duration) {
	h.Count++
	h.Nanoseconds += uint64(latency)
	h.Buckets[BucketOf(latency)]++
}
