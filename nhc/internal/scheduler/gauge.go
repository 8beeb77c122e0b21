package scheduler

import (
	"math"
	"time"
)

const (
	// A tier at maxElasticity costs 16 times its latency. More would only be noise.
	maxElasticity = 15.0 / 16
	// The regression gives half of its weight to this many of the latest reads.
	slopeReads = 128
	// priorSpread is the sum of squares of Ahead at which a slope is half believed.
	priorSpread = 4
	// maxVariance keeps one change of load from outweighing all that follows.
	maxVariance = 4
	// A read waits for its loop at both ends.
	lagsPerRead = 2

	// These are remembered, as a tier that stalls in bursts looks calm in between.
	tailHalfLife       = 100 * time.Millisecond
	dispersionHalfLife = 300 * time.Millisecond
)

// A gauge estimates what one more read costs on a tier: its own latency, and the
// delay that it causes to others.
//
// With N reads in flight at latency L, a tier completes X = N/L of them a second,
// and the cost of one more is dN/dX = L/(1-e). The elasticity e = (dL/L)/(dN/N) is 0
// for a device with parallelism to spare, and 1 for a saturated one, whose latency
// is all queue. It comes from regressing each read's latency on the number that were
// ahead of it, so it takes no knowledge of the device and no idle moment.
type gauge struct {
	inFlight   int64
	latency    float64 // nanoseconds
	tail       float64 // the 99th percentile
	best       float64 // the lowest latency ever
	growth     float64 // of the number in flight, since the reads that were timed
	lag        float64
	elasticity float64
	dispersion float64
	load       float64 // the mean number of reads in flight

	spread, covariance float64 // the sums of the regression
}

func (g *gauge) observe(t *Traffic, elapsed time.Duration) {
	g.inFlight += t.InFlight
	g.dispersion = max(t.Latency.dispersion(), halve(g.dispersion, elapsed, dispersionHalfLife))
	reads := float64(t.Latency.Count)
	if reads == 0 {
		g.observeSilence(elapsed)
		return
	}
	// Bad news is believed at once, and good news by the number of reads behind it.
	weight := reads / (reads + 2)
	if t.Latency.Mean() > g.latency {
		weight = 1
	}
	g.latency += (t.Latency.Mean() - g.latency) * weight
	g.tail = max(t.Latency.quantile(0.99), halve(g.tail, elapsed, tailHalfLife))
	if g.best == 0 || g.latency < g.best {
		g.best = t.Latency.Mean()
	}
	g.growth = float64(g.inFlight+2) / (float64(t.Ahead)/reads + 2)
	g.lag = float64(t.Lag) / reads
	g.load = float64(t.Latency.Nanoseconds) / float64(elapsed)
	g.regress(t)
}

// observeSilence handles a period in which the tier completed nothing.
func (g *gauge) observeSilence(elapsed time.Duration) {
	if g.load, g.growth = float64(g.inFlight), 1; g.inFlight > 0 {
		g.latency, g.tail = max(g.latency, float64(elapsed)), max(g.tail, float64(elapsed))
		return
	}
	// An unused tier looks better with time, until it is tried again. That takes
	// longer the more a try would cost.
	halfLife := 100 * time.Duration(g.best)
	if g.latency > 2*g.best {
		halfLife = 3 * time.Duration(g.latency) // whatever queue it had is gone
	}
	halfLife = max(halfLife, 25*time.Millisecond)
	g.latency, g.tail = halve(g.latency, elapsed, halfLife), halve(g.tail, elapsed, halfLife)
	g.elasticity = halve(g.elasticity, elapsed, dispersionHalfLife)
}

func (g *gauge) regress(t *Traffic) {
	reads, latency := float64(t.Latency.Count), max(1, t.Latency.Mean())
	ahead := float64(t.Ahead) / reads
	spread := max(0, float64(t.AheadSquared)-reads*ahead*ahead)
	covariance := float64(t.AheadTimesLatency) - reads*ahead*latency
	kept, weight := math.Exp2(-reads/slopeReads), min(1, maxVariance*reads/max(1, spread))
	g.spread = kept*g.spread + weight*spread
	g.covariance = kept*g.covariance + weight*covariance*ahead/latency

	// If every read found the same number ahead, there is no slope to see. Then assume
	// a plain queue, which is also the most elastic that a tier can be. If that is
	// wrong, a few shed reads will vary the number.
	ofQueue := min(ahead/(ahead+1), maxElasticity)
	g.elasticity = min(max((g.covariance+priorSpread*ofQueue)/(g.spread+priorSpread), 0), ofQueue)
}

// deviceShare is the part of the latency that is not the event loop's doing. A busy
// CPU delays every tier alike, and shedding does not relieve it.
func (g *gauge) deviceShare() float64 { return max(0, 1-lagsPerRead*g.lag/max(1, g.latency)) }

// latencyNow is what a read that starts now can expect.
func (g *gauge) latencyNow() float64 {
	return g.latency * (1 + g.deviceShare()*g.elasticity*(g.growth-1))
}

func (g *gauge) cost() float64 {
	return g.latencyNow() * (1 + g.deviceShare()*g.elasticity/(1-g.elasticity))
}

// queueing reports whether reads may be waiting for each other. Reads that finish on
// the spot, as DRAM's do, have no elasticity, and only their number can tell.
func (g *gauge) queueing() bool {
	onDevice := g.load * g.deviceShare()
	return onDevice*g.elasticity > 0.2 || onDevice > 1.5
}

func halve(x float64, elapsed, halfLife time.Duration) float64 {
	return x * math.Exp2(-elapsed.Seconds()/halfLife.Seconds())
}
