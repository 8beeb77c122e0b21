package scheduler

import (
	"fmt"
	"math"
	"testing"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

var (
	adaptiveConfig = config.NHC{Scheduler: config.Adaptive}
	classicConfig  = config.NHC{Scheduler: config.Off}
)

func noisy(d device) device {
	d.jitter = true
	return d
}

var pairs = map[string][]device{
	"dram nvm": {dram, nvm}, "nvm optane": {nvm, optane}, "optane flash": {optane, flash}, "dram flash": {dram, flash},
	"noisy nvm optane": {noisy(nvm), noisy(optane)}, "noisy optane flash": {noisy(optane), noisy(flash)},
	"twins": {flash, flash}, "wide below": {optane, {read: 80 * us, write: 80 * us, latency: 2 * ms}},
	"narrow below": {nvm, {read: 5 * ms, write: 5 * ms, latency: ms}},
}

func onEachPair(t *testing.T, test func(t *testing.T, start func(config.NHC) *simulation, devices []device)) {
	if testenv.RaceDetector {
		t.Skip("long, and on one goroutine")
	}
	for name, devices := range testenv.OneIn(t, 4, pairs) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, func(cfg config.NHC) *simulation { return simulate(testenv.Seed(t), cfg, devices...) }, devices)
		})
	}
}

// settle runs a closed loop, and returns what it does after a warm-up.
func (s *simulation) settle(clients int, warmUp, d time.Duration) *outcome {
	s.clients = clients
	s.run(warmUp)
	return s.run(d)
}

func summedCapacity(devices []device) (sum float64) {
	for _, d := range devices {
		sum += d.capacity()
	}
	return sum
}

func atLeast(t *testing.T, what string, got, least float64) {
	t.Helper()
	t.Logf("%s: %.3f", what, got)
	if got < least {
		t.Errorf("%s is %.3f, want at least %.2f", what, got, least)
	}
}

func TestOverloadGetsTheSumOfTheDevices(t *testing.T) {
	for name, devices := range map[string][]device{
		"dram nvm": {dram, nvm}, "nvm optane": {nvm, optane}, "optane flash": {optane, flash},
		"three": {dram, nvm, flash}, "noisy three": {noisy(dram), noisy(nvm), noisy(flash)}, "four": {dram, nvm, optane, flash},
	} {
		for _, missRate := range []float64{0, 0.05, 0.2} {
			if missRate*summedCapacity(devices) > devices[len(devices)-1].capacity() {
				continue
			}
			for _, clients := range []int{128, 256} {
				s := simulate(testenv.Seed(t), adaptiveConfig, devices...)
				s.missRate = missRate
				what := fmt.Sprintf("%s, %d clients, %v misses: share of the sum", name, clients, missRate)
				atLeast(t, what, s.settle(clients, 2*time.Second, 2*time.Second).rate/summedCapacity(devices), 0.92)
			}
		}
	}
}

func TestEveryLoadGetsNearlyTheBestFixedSplit(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(config.NHC) *simulation, _ []device) {
		first := 1.0 // more clients want a lower split, so the search starts a little above the last one's best
		for clients := 1; clients <= 256; clients *= 2 {
			best := 0.0
			for loadAdmit, rate := first, 0.0; loadAdmit > 0 && rate >= 0.95*best; loadAdmit -= 0.025 {
				rate = start(config.NHC{Scheduler: config.Fixed, LoadAdmit: loadAdmit}).hold(3).settle(clients, time.Second, 2*time.Second).rate
				if rate > best {
					best, first = rate, min(1, loadAdmit+0.025)
				}
			}
			got := start(adaptiveConfig).settle(clients, 3*time.Second, 3*time.Second).rate
			atLeast(t, fmt.Sprint(clients, " clients: share of the best split"), got/best, 0.95)
		}
	})
}

func TestLightLoadKeepsClassicLatency(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(config.NHC) *simulation, devices []device) {
		for _, missRate := range []float64{0, 0.02} {
			measure := func(cfg config.NHC) *outcome {
				s := start(cfg)
				s.rate, s.missRate = 0.3*devices[0].capacity(), missRate
				return s.run(60 * time.Second)
			}
			got, classic := measure(adaptiveConfig), measure(classicConfig)
			atLeast(t, "classic mean over ours", classic.Mean()/got.Mean(), 0.96)
			atLeast(t, "classic p99 over ours", classic.quantile(0.99)/got.quantile(0.99), 0.96)
		}
	})
}

func TestStepsOfLoadAreFollowedWithinASecond(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(config.NHC) *simulation, _ []device) {
		s := start(adaptiveConfig)
		for _, clients := range []int{1, 256, 2, 128, 8, 256, 1} {
			settled := start(adaptiveConfig).settle(clients, 5*time.Second, 2*time.Second).rate
			atLeast(t, fmt.Sprint("after a step to ", clients), s.settle(clients, time.Second, 500*ms).rate/settled, 0.9)
		}
	})
}

func TestAdmissionResumesWhenTheHotSetMoves(t *testing.T) {
	for _, name := range []string{"dram nvm", "nvm optane", "optane flash"} {
		for _, moved := range []float64{hotKeys / 3, hotKeys} {
			s := simulate(testenv.Seed(t), adaptiveConfig, pairs[name]...)
			s.missRate = 0.05
			before := s.settle(128, 2*time.Second, time.Second).rate
			if s.tiers[0].decision.DataAdmit {
				t.Fatalf("%s: admits data while it sheds", name)
			}
			s.firstKey += moved
			if s.run(500 * ms); !s.tiers[0].decision.DataAdmit {
				t.Errorf("%s: no admission 500 ms after %v keys moved", name, moved)
			}
			atLeast(t, name+": share of the earlier rate", s.settle(128, 3*time.Second, time.Second).rate/before, 0.95)
		}
	}
}

func TestDriftingHotSetIsNeverBelowClassicCaching(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(config.NHC) *simulation, _ []device) {
		s, classic := start(adaptiveConfig), start(classicConfig)
		s.drift, classic.drift = hotKeys/20, hotKeys/20
		s.settle(128, time.Second, 0)
		classic.settle(128, time.Second, 0)
		worst, base := math.Inf(1), math.Inf(1)
		for range 20 {
			worst, base = min(worst, s.run(time.Second).rate), min(base, classic.run(time.Second).rate)
		}
		atLeast(t, "the worst second over classic's", worst/base, 0.97)
	})
}

func TestTailTargetKeepsClassicTail(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(config.NHC) *simulation, devices []device) {
		long := 100_000 * devices[0].read // enough reads for a percentile to be steady
		for clients := 2; clients <= 256; clients *= 2 {
			got := start(config.NHC{Scheduler: config.Adaptive, Target: config.P99Latency}).settle(clients, 3*time.Second, long)
			classic := start(classicConfig).settle(clients, time.Second, long)
			atLeast(t, fmt.Sprintf("%d clients, gain %.2f: classic p99 over ours", clients, got.rate/classic.rate), classic.quantile(0.99)/got.quantile(0.99), 0.97)
		}
	})
}

func TestDevicesThatAreThrottledInBurstsAddUp(t *testing.T) {
	for _, service := range []time.Duration{5 * us, 30 * us} {
		devices := []device{{read: service, latency: 80 * us, burstReads: 1000}, {read: service, latency: 80 * us, burstReads: 800}}
		for _, clients := range []int{4, 32, 256} {
			rate := simulate(testenv.Seed(t), adaptiveConfig, devices...).settle(clients, 2*time.Second, 5*time.Second).rate
			atLeast(t, fmt.Sprint(clients, " clients: share of the sum"), rate/summedCapacity(devices), 0.88)
		}
	}
}

func TestBusyCPUIsNotAnOverloadedTier(t *testing.T) {
	s := simulate(testenv.Seed(t), adaptiveConfig, device{read: us, latency: 4 * us}, device{read: 2 * us, latency: 15 * us}).hold(3)
	s.lag = ms
	if s.settle(128, 0, 3*time.Second); s.tiers[0].total.Shed > 0 {
		t.Errorf("shed %d of %d reads", s.tiers[0].total.Shed, s.tiers[0].total.Hits)
	}
}

func TestWritesAloneAreNoReasonToShed(t *testing.T) {
	a := newAdaptive(config.Throughput)
	a.Observe(&Sample{Elapsed: calmPeriod, Upper: Traffic{InFlight: 8}})
	for range 100 {
		a.Observe(&Sample{Elapsed: calmPeriod})
	}
	if d := a.Decision(); d.LoadAdmit < 1 || !d.DataAdmit {
		t.Errorf("the decision is %+v", d)
	}
}

func TestBurstAfterAPauseIsNoReasonToShed(t *testing.T) {
	s := simulate(testenv.Seed(t), adaptiveConfig, dram, nvm)
	s.rate = 0.3 * dram.capacity()
	for range 20 {
		s.run(20*calmPeriod + us)
		for range 50 {
			s.get(func() {})
		}
	}
	if tries := s.tiers[0].total.Shed + s.tiers[0].total.Blocked; tries > 0 {
		t.Errorf("tried to shed %d reads", tries)
	}
}
