package promotion

// FussyCache watches for a falling hit rate, and so misses a workload on which it has been
// worse than plain caching from the start: one that reads an item a few times in a burst.
// A harmMeter finds those. One key in sampleOneIn is always treated selectively, and the
// meter counts how many of their misses repeat a recent one, and so would have been hits.
const (
	sampleOneIn = 16
	// While more than harmlessShare of the sampled misses are repeats, evidence grows.
	harmlessShare  = 0.1
	enoughEvidence = 64
	// So many sampled misses without a repeat are a scan.
	scanLength = 32
)

func isSampled(hash uint64) bool { return hash%sampleOneIn == 0 }

type harmMeter struct {
	evidence    float64
	sinceRepeat uint64
	harmful     bool
}

// observe takes the sampled misses since the last call, and the repeats among them.
func (h *harmMeter) observe(misses, repeats uint64) {
	h.evidence = min(max(h.evidence+float64(repeats)-harmlessShare*float64(misses), 0), 2*enoughEvidence)
	if h.sinceRepeat += misses; repeats > 0 {
		h.sinceRepeat = 0
	}
	h.harmful = h.evidence >= enoughEvidence && h.sinceRepeat < scanLength
}
