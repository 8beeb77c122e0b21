package main

import (
	"fmt"
	"slices"

	"nhcd/bench/internal/simulate"
	"nhcd/bench/internal/traffic"
)

// A missTrial is a load by which eviction is judged.
type missTrial struct {
	traffic.Recipe
	group string // of the trials whose mean is reported
}

// traceLength is how many requests of a trace are used.
const traceLength = 1_000_000

// missTrials returns those that --only selects. The traces are left out without --traces.
func (l *lab) missTrials() (all []missTrial, err error) {
	var traces []*trace
	if l.traces != "" {
		if traces, err = l.readTraces(traceLength); err != nil {
			return nil, err
		}
	}
	for _, sizes := range traceSizes {
		for _, t := range traces {
			for _, percent := range []int{12, 37} {
				all = append(all, missTrial{t.recipe(sizes, traffic.CacheFor(sizes == "varied"), percent), "traces, " + sizes})
			}
		}
	}
	for i, recipes := range [][]traffic.Recipe{traffic.Patterns(), traffic.Twitter(), traffic.Changes()} {
		for _, recipe := range recipes {
			all = append(all, missTrial{recipe, [...]string{"patterns", "Twitter", "changes"}[i] + " (synthetic)"})
		}
	}
	return slices.DeleteFunc(all, func(t missTrial) bool { return !l.wants(t.group + " " + t.Name) }), nil
}

// meanRatios average the outcomes of each group and cache, against their baselines.
type meanRatios []meanRatio

type meanRatio struct {
	group, cache                 string
	n, misses, hits, missedBytes float64
}

// add returns the three ratios as cells.
func (all *meanRatios) add(group, cache string, o, baseline simulate.Outcome) string {
	ratio := func(own, other int) float64 { return float64(own+1) / float64(other+1) }
	misses, hits, missedBytes := ratio(o.Gets-o.Hits, baseline.Gets-baseline.Hits), ratio(o.Hits, baseline.Hits), ratio(o.MissedBytes, baseline.MissedBytes)
	i := slices.IndexFunc(*all, func(m meanRatio) bool { return m.group == group && m.cache == cache })
	if i < 0 {
		i, *all = len(*all), append(*all, meanRatio{group: group, cache: cache, hits: hits})
	}
	m := &(*all)[i]
	m.n, m.misses, m.hits, m.missedBytes = m.n+1, m.misses+misses, min(m.hits, hits), m.missedBytes+missedBytes
	return fmt.Sprintf("%.3f\t%.3f\t%.3f", misses, hits, missedBytes)
}

func (all *meanRatios) report(r *report) {
	for _, m := range *all {
		r.add("%s\tmean; for hits, the worst\t%s\t\t%.3f\t%.3f\t%.3f\t", m.group, m.cache, m.misses/m.n, m.hits, m.missedBytes/m.n)
	}
}

// itemBytes leaves out about what DRAM's tables and partly used pages take.
func itemBytes(t *traffic.Load) int { return t.Cache / 200 * 191 }
