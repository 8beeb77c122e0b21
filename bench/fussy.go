package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
	"nhcd/bench/internal/simulate"
)

// A backing is an upper and a lower device, of which the upper may be the machine's own DRAM.
type backing struct {
	name  string
	upper *device
	lower device
}

// The first three are the FussyCache paper's, at the middle of the latencies that it gives.
var backings = []backing{
	{"Optane, 35 µs", nil, device{read: 3000, write: 3000, latency: 35 * time.Microsecond}},
	{"fast SSD, 145 µs", nil, device{read: 3000, write: 3000, latency: 145 * time.Microsecond}},
	{"slow SSD, 325 µs", nil, device{read: 3000, write: 3000, latency: 325 * time.Microsecond}},
	{dramNVM.String(), &dram, nvm},
}

// A script is the requests of one client, to keys that have all been stored.
type script struct {
	name            string
	keys, valueSize int
	requests        []load.Request
}

// scriptLength is how many requests of a trace are replayed. A synthetic mix has half.
const scriptLength = 50_000

// fussyMixes have the read/write ratios of that paper's five workloads, and the patterns
// that it describes, in blocks of 4 KB.
func fussyMixes(length int) (scripts []script) {
	const keys = 32_000
	random := rand.New(rand.NewPCG(1, 0))
	skewed, scattered, position := load.Zipf(random, keys/8, 0.99), load.Zipf(random, keys, 0.6), 0
	hotAndRandom := func() int { return []int{skewed(), random.IntN(keys)}[random.IntN(2)] }
	sequential := func() int {
		position += random.IntN(2) // a stream often starts again at its last block
		return position % keys
	}
	for _, m := range []struct {
		name   string
		writes float64
		key    func() int
	}{
		{"search", 0, hotAndRandom}, {"table", 0.2, scattered}, {"build", 0.8, hotAndRandom}, {"log", 1, hotAndRandom}, {"video", 1, sequential},
	} {
		s := script{name: m.name, keys: keys, valueSize: 4000}
		for range length {
			s.requests = append(s.requests, load.Request{Key: m.key(), Set: random.Float64() < m.writes})
		}
		scripts = append(scripts, s)
	}
	return scripts
}

// fussy plays the synthetic mixes, and any traces, on each backing and under each policy.
func fussy(l *lab, r *report) error {
	length := unlessQuick(l, scriptLength, scriptLength/10)
	scripts := fussyMixes(length / 2)
	if l.traces != "" {
		traces, err := l.readTraces(length)
		if err != nil {
			return err
		}
		for _, t := range traces {
			s := script{name: t.name, keys: t.keys, valueSize: t.valueSize()}
			for _, key := range t.requests {
				s.requests = append(s.requests, load.Request{Key: int(key)})
			}
			scripts = append(scripts, s)
		}
	}

	r.figure = &chart.Figure{Title: "Promotion policies, one client (emulated devices; LRU and ARC are simulated)", Columns: 3, PanelWidth: 520}
	r.add("devices\tworkload\tpolicy\tmean µs (emulated)\tagainst always\tupper hits\tMB copied")
	for _, b := range backings {
		for _, s := range scripts {
			if !l.wants(b.name + " " + s.name) {
				continue
			}
			outcomes, err := l.play(b, s)
			if err != nil {
				return err
			}
			for _, o := range outcomes {
				o.report(r, b, s, outcomes[0])
			}
		}
	}
	return nil
}

// An outcome is what a policy made of a script.
type outcome struct {
	policy              string
	elapsed             time.Duration
	reads, hits, copies float64
}

func (o outcome) report(r *report, b backing, s script, always outcome) {
	mean, copied, hits := float64(o.elapsed.Microseconds())/float64(len(s.requests)), o.copies*float64(s.valueSize)/1e6, "no reads"
	if o.reads > 0 {
		hits = fmt.Sprintf("%.1f%%", 100*o.hits/o.reads)
	}
	r.add("%s\t%s\t%s\t%.1f\t%.2f\t%s\t%.1f", b.name, s.name, o.policy, mean, float64(o.elapsed)/float64(always.elapsed), hits, copied)
	r.figure.Panel(b.name+": mean latency, µs").Bar(o.policy, s.name, mean)
	r.figure.Panel(b.name+": reads served from above, %").Bar(o.policy, s.name, 100*o.hits/max(1, o.reads))
	r.figure.Panel(b.name+": MB copied up and down").Bar(o.policy, s.name, copied)
}

// play has the servers take turns, a slice of the script at a time.
func (l *lab) play(b backing, s script) ([]outcome, error) {
	defer l.stopAll()
	progress("%s, %s", b.name, s.name)
	var setups []setup
	for _, policy := range promotions {
		setups = append(setups, setup{name: policy, keys: s.keys, valueSize: s.valueSize, fill: s.keys, yaml: fmt.Sprintf(`tiers:
- {kind: dram, size: 16MiB, name: upper, promotion: %s, emulate: %s}
- {kind: flash, size: 512MiB, path: $DIR/flash, direct_io: false, emulate: %s}`, policy, b.upper.profile(), b.lower.profile())})
	}
	subjects, err := l.start(setups...)
	if err != nil {
		return nil, err
	}
	outcomes, capacity := make([]outcome, len(subjects)), 0.0
	for slice := range slices.Chunk(s.requests, len(s.requests)/8+1) {
		for i, subject := range subjects {
			m, err := subject.measure(load.Options{Workload: load.Script(slice), Connections: 1})
			if err != nil {
				return nil, err
			}
			o := &outcomes[i]
			o.policy, o.elapsed = subject.name, o.elapsed+m.Elapsed
			o.reads, o.hits = o.reads+float64(m.Gets), o.hits+m.rise("nhc_upper_hits")
			o.copies += m.rise("nhc_upper_promotions") + m.rise("tier_flash_writes")
			capacity = max(capacity, m.after.Number("tier_upper_items"))
		}
	}
	return append(outcomes,
		b.simulate("LRU, simulated", simulate.LRU(int(capacity)), s, outcomes[0]),
		b.simulate("ARC, simulated", simulate.ARC(int(capacity)), s, outcomes[0])), nil
}

// simulate takes the time that always was measured at, and moves it by the devices' time
// for each miss that the simulated policy has more or fewer.
func (b backing) simulate(name string, policy simulate.Policy, s script, always outcome) outcome {
	cache := simulate.New(policy)
	for key := s.keys - 1; key >= 0; key-- {
		cache.Access(key, true)
	}
	cache.Copies = 0
	for _, request := range s.requests {
		cache.Access(request.Key, request.Set)
	}
	penalty := b.lower.latency + time.Duration(float64(s.valueSize)/b.lower.read*float64(time.Microsecond))
	return outcome{
		policy: name, elapsed: always.elapsed + penalty*time.Duration(int(always.hits)-cache.Hits),
		reads: float64(cache.Reads), hits: float64(cache.Hits), copies: float64(cache.Copies),
	}
}
