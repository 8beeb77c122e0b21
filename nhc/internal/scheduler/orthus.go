package scheduler

import (
	"math"
	"time"

	"nhcd/internal/config"
)

// stabilityWindow is over how long the paper asks the hit rate to be stable.
const stabilityWindow = 100 * time.Millisecond

// orthus is Algorithm 1 of Wu et al., "The Storage Hierarchy is Not a Hierarchy"
// (FAST '21). Line numbers are the paper's.
//
// It has two states. While caching, it is a classic cache and waits for the hit
// rate to settle. While tuning, it freezes the upper tier's contents and climbs
// the target metric: it measures a step below, at and a step above the current
// ratio, and moves to the best of the three.
type orthus struct {
	cfg    config.NHC
	tuning bool

	hitRate     recentHitRate
	lastHitRate float64 // caching: at the look before; tuning: start_hit_rate

	ratio  float64
	probe  int        // which of the three is being measured
	scores [3]float64 // f(ratio-step), f(ratio), f(ratio+step)
}

func newOrthus(cfg config.NHC) *orthus {
	o := &orthus{cfg: cfg}
	o.startCaching()
	return o
}

func (o *orthus) Decision() Decision {
	if !o.tuning {
		return Decision{LoadAdmit: 1, DataAdmit: true, State: "caching", Period: stabilityWindow} // line 2
	}
	return Decision{
		LoadAdmit: o.candidate(o.probe), DataAdmit: o.cfg.AlwaysAdmitData, Mirror: plainMirror,
		State: "tuning", Period: o.cfg.Interval,
	}
}

func (o *orthus) Observe(s *Sample) {
	o.hitRate.add(s)
	switch {
	case !o.tuning:
		o.awaitStableHitRate()
	case s.Upper.Reads+s.Lower.Reads == 0:
		// The paper's f is always defined. No load is the lightest load of all.
		o.startCaching()
	default:
		o.tune(s)
	}
}

func (o *orthus) startCaching() {
	o.tuning, o.lastHitRate = false, math.NaN()
}

// awaitStableHitRate is lines 3 to 5.
func (o *orthus) awaitStableHitRate() {
	rate := o.hitRate.value()
	// With no hits there is nothing to shed, and line 17 could never end tuning.
	if rate > 0 && math.Abs(rate-o.lastHitRate) <= o.cfg.Stability {
		o.tuning, o.ratio, o.probe = true, 1, 0
	}
	o.lastHitRate = rate
}

// tune is lines 6 to 18.
func (o *orthus) tune(s *Sample) {
	const below, same, above = 0, 1, 2
	o.scores[o.probe] = score(o.cfg.Target, s)
	if o.probe++; o.probe == above && o.ratio == 1 {
		o.scores[above] = math.Inf(-1) // the penalty for leaving [0, 1]
	} else if o.probe <= above {
		return
	}
	if o.ratio == 0 {
		o.scores[below] = math.Inf(-1)
	}
	o.probe = below

	switch max(o.scores[below], o.scores[same], o.scores[above]) {
	case o.scores[below]:
		o.ratio = o.candidate(below)
	case o.scores[above]:
		o.ratio = o.candidate(above)
	default:
		if o.ratio == 1 {
			o.startCaching() // line 16: the upper tier is not overloaded
			return
		}
	}
	if o.hitRate.value() < (1-o.cfg.Alpha)*o.lastHitRate {
		o.startCaching() // line 18: locality has changed
	}
}

func (o *orthus) candidate(probe int) float64 {
	const precision = 1e9 // rounding lets steps add up to exactly 0 and 1
	return min(max(math.Round((o.ratio+float64(probe-1)*o.cfg.Step)*precision)/precision, 0), 1)
}

// score is the paper's f: the target metric of a sample, higher being better.
func score(target config.Target, s *Sample) float64 {
	all := s.Upper
	all.Add(&s.Lower)
	switch target {
	case config.AvgLatency:
		return -all.Latency.Mean()
	case config.P99Latency:
		return -all.Latency.quantile(0.99)
	default:
		return float64(all.Bytes) / s.Elapsed.Seconds()
	}
}
