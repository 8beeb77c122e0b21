package scheduler

import (
	"math"
	"time"

	"nhcd/internal/config"
)

const (
	busyPeriod = 10 * time.Millisecond
	calmPeriod = 25 * time.Millisecond

	// A sample is judged once it has minReads, and enough for the noise in its mean
	// latency to be about a seventh; or else at maxSample.
	minReads           = 32
	readsPerDispersion = 50
	maxSample          = 200 * time.Millisecond

	// The next tier must be this much cheaper to be given more. A tail is a rare event
	// that a short sample understates, so it gets a wider margin.
	costMargin = 1.05
	tailMargin = 1.75

	// Imbalance is the logarithm of the ratio of the costs, cut off at maxImbalance. A
	// sample moves the log-odds of going below by gain times that, and by up to
	// maxBoost times more while it stays beyond farOff.
	maxImbalance = 2
	farOff       = 1
	gain         = 0.1
	maxBoost     = 3
	firstShare   = 0.05 // stands in for a share of zero, which no factor would move
	maxShare     = 0.95 // keeps the upper tier measured
	damping      = 0.5

	// Misses multiply while they are not promoted, so they are bypassed only if this
	// much shedding could make way for them.
	bypassShare = 0.03
	// Promotion loads both tiers, so a moment's dip in the share does not start it.
	bypassHalfLife = 75 * time.Millisecond

	// load_admit makes up for dirty items, by at most 1/minClean.
	minClean = 0.25
	// The mirror budget rises to eagerMirror as clean items run out.
	eagerMirror, eagerTailMirror = 1.0, 1.0 / 16
	usualHalfLife                = 500 * time.Millisecond
)

// adaptive sends each read where it costs least. Mean latency is lowest, and so the
// throughput of a given number of clients highest, when one more read costs the same
// on both tiers. For the 99th percentile it balances the tiers' tails instead.
//
// It compares the upper tier with the next one alone. What lies further down is that
// tier's own pair's business, which keeps its cost in line with theirs.
//
// While it sheds, a miss is a read that the lower tier would have been given anyway,
// so promoting it would be wasted. Admission resumes when misses alone keep the lower
// tier as busy as it should be, or when the hot set has moved.
type adaptive struct {
	forTail bool
	pending Sample

	upper, next gauge
	moves       moveDetector
	clean       float64 // the share of hits that can be shed
	share       float64 // the share of hits that should be
	recentShare float64 // its recent peak
	usualShare  float64 // its mean, over a throttled device's bursts
	overloadAge time.Duration
	wasQueueing bool // the upper tier, in the sample before
	streak      int  // samples in a row that were far off, with their sign
}

func newAdaptive(target config.Target) *adaptive {
	return &adaptive{forTail: target == config.P99Latency}
}

func (a *adaptive) Decision() Decision {
	d := Decision{
		LoadAdmit: 1 - a.share/max(a.clean, minClean), DataAdmit: a.recentShare < bypassShare,
		Mirror: a.mirror(), ShedsExcess: true, State: "shedding", Period: busyPeriod,
	}
	switch {
	case a.share == 0 && d.DataAdmit:
		d.State, d.Period = "caching", calmPeriod
	case a.moves.refilling:
		d.State, d.DataAdmit = "refilling", true
	}
	return d
}

// mirror is 0 unless clean items are what holds shedding back, as mirrors cost wear and space. It
// rises gradually, as they take the next tier's time and so lower the share again.
func (a *adaptive) mirror() float64 {
	const comfortable = 0.7 // the share of clean hits that may be shed
	eager := eagerMirror
	if a.forTail {
		eager = eagerTailMirror
	}
	shortage := (a.usualShare/max(a.clean, 1e-9) - comfortable) / (1 - comfortable)
	return eager * min(max(shortage, 0), 1)
}

func (a *adaptive) Observe(period *Sample) {
	a.moves.observe(period)
	s := &a.pending
	if s.Add(period); !a.isEnough(s) {
		return
	}
	a.wasQueueing = a.upper.queueing()
	a.upper.observe(&s.Upper, s.Elapsed)
	a.next.observe(&s.Next, s.Elapsed)
	if tries := float64(s.Shed + s.Blocked); tries > 0 {
		const cleanTries = 128
		a.clean += (float64(s.Shed)/tries - a.clean) * tries / (tries + cleanTries)
	}
	a.steer(s)
	a.followShare(s.Elapsed)
	*s = Sample{}
}

// followShare lets usualShare rise at once while an overload is young, as there is no time to lose.
func (a *adaptive) followShare(elapsed time.Duration) {
	const young = 1500 * time.Millisecond
	if a.overloadAge += elapsed; a.usualShare < firstShare {
		a.overloadAge = 0
	}
	if a.usualShare = a.share + halve(a.usualShare-a.share, elapsed, usualHalfLife); a.overloadAge < young {
		a.usualShare = max(a.usualShare, a.share)
	}
}

func (a *adaptive) isEnough(s *Sample) bool {
	upper, next := float64(s.Upper.Reads), float64(s.Next.Reads)
	dispersion := (upper*a.upper.dispersion + next*a.next.dispersion) / max(1, upper+next)
	return s.Elapsed >= maxSample || upper+next >= max(minReads, readsPerDispersion*dispersion)
}

// imbalance is positive if the upper tier should serve less.
func (a *adaptive) imbalance(s *Sample) float64 {
	// One sample of queueing may be no more than the burst after a pause.
	if s.Hits == 0 || !a.upper.queueing() || a.share == 0 && !a.wasQueueing {
		return -maxImbalance
	}
	ratio := a.upper.latencyNow() / max(1, a.next.latencyNow()) / costMargin
	if a.forTail {
		// A tail is hard to measure on few reads, so the means must agree.
		ratio = min(ratio, a.upper.tail/max(1, a.next.tail)/tailMargin)
	} else {
		// Other traffic can hide a tier's elasticity, but a slower tier is slower in any case.
		ratio = max(ratio, a.upper.cost()/max(1, a.next.cost())/costMargin)
	}
	return min(max(math.Log(ratio), -maxImbalance), maxImbalance)
}

func (a *adaptive) steer(s *Sample) {
	if a.upper.load+a.next.load < 1 {
		a.share, a.recentShare, a.streak = 0, 0, 0 // one read at a time waits for no other
		return
	}
	imbalance := a.imbalance(s)
	hitRate := float64(s.Hits+1) / float64(s.Hits+s.Misses+1)
	below := min(1-hitRate+hitRate*a.share, maxShare)
	// The slower the next tier, the more a small excess hurts.
	first := firstShare * min(1, max(1, a.upper.latency)/max(1, a.next.latency))
	step := (below + first) * (1 - below) * gain * a.boost(imbalance) * imbalance

	// Saturated tiers answer a wrong split slowly, as clients drift from one queue to
	// the other, and waiting for that would overshoot. But the drift shows at once, and
	// is the size of the error.
	if a.share > 0 {
		drift := float64(s.Lower.InFlight)*(1-below) - float64(s.Upper.InFlight)*below
		step -= damping * min(max(drift/max(float64(s.Upper.Reads+s.Lower.Reads), minReads), -below), below)
	}
	a.share = min(max(a.share+step/hitRate, 0), max(a.clean, minClean), maxShare)
	a.recentShare = max(a.share, halve(a.recentShare, s.Elapsed, bypassHalfLife))
}

func (a *adaptive) boost(imbalance float64) float64 {
	switch {
	case imbalance > farOff:
		a.streak = max(a.streak, 0) + 1
	case imbalance < -farOff:
		a.streak = min(a.streak, 0) - 1
	default:
		a.streak = 0
	}
	return min(max(math.Abs(float64(a.streak))/4, 1), maxBoost)
}
