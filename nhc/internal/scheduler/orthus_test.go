package scheduler

import (
	"math"
	"testing"
	"time"

	"nhcd/internal/config"
)

func testOrthus(target config.Target) *orthus {
	return newOrthus(config.NHC{Target: target, Interval: 5 * time.Millisecond, Step: 0.02, Stability: 0.001, Alpha: 0.05})
}

// drive gives a scheduler noiseless samples, in which every metric is best when
// load_admit is optimum.
func drive(s Scheduler, d time.Duration, hitRate, optimum float64) {
	for d > 0 {
		decision := s.Decision()
		badness := 1 + math.Abs(decision.LoadAdmit-optimum)
		sample := Sample{Elapsed: decision.Period, Hits: uint64(1e6 * hitRate), Misses: uint64(1e6 * (1 - hitRate))}
		sample.Upper = Traffic{Reads: 1e6, Bytes: uint64(1e9 * decision.Period.Seconds() / badness)}
		sample.Upper.Latency = Histogram{Count: 1e6, Nanoseconds: uint64(1e9 * badness)}
		sample.Upper.Latency.Buckets[int(100*badness)] = 1e6
		s.Observe(&sample)
		d -= decision.Period
	}
}

func TestOrthusClimbsToTheOptimumOfEachTarget(t *testing.T) {
	for _, target := range []config.Target{config.Throughput, config.AvgLatency, config.P99Latency} {
		o := testOrthus(target)
		for _, optimum := range []float64{0.6, 0.8, 0} {
			if drive(o, time.Second, 0.95, optimum); o.ratio != optimum || o.Decision().DataAdmit {
				t.Errorf("%s: the ratio is %v, want %v; the decision is %+v", target, o.ratio, optimum, o.Decision())
			}
		}
	}
}

func TestOrthusCachesUntilTheHitRateIsStable(t *testing.T) {
	o := testOrthus(config.Throughput)
	for rate := 0.5; rate < 0.8; rate += 0.004 {
		if drive(o, stabilityWindow, rate, 0.5); o.Decision() != testOrthus(config.Throughput).Decision() {
			t.Fatalf("at a rising hit rate of %.3f, the decision is %+v", rate, o.Decision())
		}
	}
}

func TestOrthusQuitsTuningWhenSheddingDoesNotHelp(t *testing.T) {
	o := testOrthus(config.Throughput)
	if drive(o, 2*stabilityWindow, 0.95, 1); !o.tuning {
		t.Fatal("tuning did not start")
	}
	if drive(o, 2*o.cfg.Interval, 0.95, 1); o.tuning {
		t.Error("tuning went on after one round")
	}
}

func TestOrthusCachesAgainWhenTheHitRateFallsByAlpha(t *testing.T) {
	o := testOrthus(config.Throughput)
	drive(o, time.Second, 0.9, 0.6)
	if drive(o, 2*time.Second, 0.9*0.96, 0.6); !o.tuning {
		t.Fatal("a fall of 4% ended tuning")
	}
	for waited := time.Duration(0); o.tuning; waited += o.cfg.Interval {
		if drive(o, o.cfg.Interval, 0.9*0.94, 0.6); waited > time.Second {
			t.Fatal("a fall of 6% did not end tuning")
		}
	}
}

func TestOrthusMayAlwaysAdmitData(t *testing.T) {
	o := testOrthus(config.Throughput)
	o.cfg.AlwaysAdmitData = true
	if drive(o, time.Second, 0.9, 0.6); !o.tuning || !o.Decision().DataAdmit {
		t.Errorf("the decision is %+v", o.Decision())
	}
}
