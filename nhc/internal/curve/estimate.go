package curve

import (
	"math"

	"nhcd/internal/tier"
)

// With fewer, there is no figure. A miniature that has all keys needs only the gets.
const leastGets, leastKeys = 1000, 200

// Counts are the real cache's, since its start.
type Counts struct {
	Gets uint64
	// Beyond has the gets that neither a tier nor one above it had the item for.
	Beyond [tier.Max]uint64
}

// Ratios are shares of the gets, for each of Percents.
type Ratios = [len(Percents)]float64

// An Estimate is of the gets since the last reset. What is nil had too few samples.
type Estimate struct {
	Gets uint64
	// Hits goes by the size of the whole cache.
	Hits *Ratios
	// Shares are those of each tier and the tiers above it, by the size of that tier.
	Shares []*Ratios
}

// Reset starts the counting anew. The miniatures keep their items, as the cache does.
func (c *Curves) Reset(seen Counts) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.play()
	c.baseline = seen
	for m := range c.miniatures {
		m.gets, m.extraMisses = 0, 0
	}
}

// Estimate is told whether it is the index that limits the items.
func (c *Curves) Estimate(seen Counts, isIndexFull bool) Estimate {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.play()
	e, last := Estimate{Gets: seen.Gets - min(seen.Gets, c.baseline.Gets)}, len(c.levels)-1
	for t := range c.levels {
		beyond := seen.Beyond[t] - min(seen.Beyond[t], c.baseline.Beyond[t])
		e.Shares = append(e.Shares, ratiosOf(&c.levels[t], e.Gets, beyond))
	}
	if e.Hits = e.Shares[last]; e.Hits != nil && last > 0 {
		e.Shares[last] = c.byLastTier(e.Hits, isIndexFull)
	}
	return e
}

func ratiosOf(level *[len(Percents)]miniature, gets, beyond uint64) *Ratios {
	if gets < leastGets {
		return nil
	}
	seen := min(float64(beyond)/float64(gets), 1)
	var misses, hits Ratios
	for i := range level {
		m := &level[i]
		if m.lastRank < math.MaxUint32 && (m.gets < leastGets || m.count < leastKeys) {
			return nil
		}
		misses[i] = min(max(seen+m.extraMisses/float64(gets), 0), 1)
	}
	// A smaller cache keeps a share of the real hits, and a larger one of the real misses.
	share := func(part, whole float64) float64 {
		if part >= whole {
			return 1
		}
		return part / whole
	}
	hits[actual] = 1 - seen
	for i := actual - 1; i >= 0; i-- {
		hits[i] = min((1-seen)*share(1-misses[i], 1-misses[actual]), hits[i+1])
	}
	for i := actual + 1; i < len(hits); i++ {
		hits[i] = max(1-seen*share(misses[i], misses[actual]), hits[i-1])
	}
	return &hits
}

// byLastTier reads the sizes that the last tier alone would make off the curve of the whole.
func (c *Curves) byLastTier(whole *Ratios, isIndexFull bool) *Ratios {
	var total int64
	for _, t := range c.tiers {
		total += t.Bytes
	}
	ratios, share := new(Ratios), float64(c.tiers[len(c.tiers)-1].Bytes)/float64(total)
	for i, percent := range Percents {
		if isIndexFull {
			percent = min(percent, 100)
		}
		at := actual + math.Log2(1+share*(float64(percent)/100-1))
		below := min(max(int(at), 0), len(whole)-2)
		ratios[i] = whole[below] + (at-float64(below))*(whole[below+1]-whole[below])
	}
	return ratios
}
