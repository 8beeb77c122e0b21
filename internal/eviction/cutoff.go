package eviction

// A cutoff finds the score below which a share of the bytes have lately been.
type cutoff struct {
	bytes         [topScore + 1]float32 // by score, fading
	low, end      score                 // those of them that are not 0 are within these
	passed, count int64                 // since it was last placed
	at            score
	tie           uint32 // of the items at it, the share that counts as below, in 2^24ths
	random        uint64
}

func (c *cutoff) add(s score, items, size int) {
	if items == 0 {
		return
	}
	c.low, c.end = min(c.low, s), max(c.end, s+1)
	c.bytes[s] += float32(items * size)
	c.passed += int64(items * size)
	c.count += int64(items)
}

// follow places it anew once enough has passed. It rests on the last eight such stretches or so.
func (c *cutoff) follow(share float32, stretch int64) {
	const fewest, kept, negligible = 16, 7.0 / 8, 1e-3
	if c.at == 0 {
		stretch *= 4 // there is nothing earlier to go by
	}
	if c.passed < stretch || c.count < fewest {
		return
	}
	var total float32
	low, end := c.low, c.end
	c.low, c.end = topScore, 0
	for s := low; s < end; s++ {
		if c.bytes[s] *= kept; c.bytes[s] < negligible {
			c.bytes[s] = 0
		} else {
			c.low, c.end, total = min(c.low, s), s+1, total+c.bytes[s]
		}
	}
	left := total * share
	for c.at = c.low; c.at < topScore && left > c.bytes[c.at]; c.at++ {
		left -= c.bytes[c.at]
	}
	c.tie, c.passed, c.count = uint32(left/max(c.bytes[c.at], negligible)*(1<<24)), 0, 0
}

// draw returns the lowest score that is not below it. For the one at it, chance decides.
func (c *cutoff) draw() score {
	if c.random = c.random*6364136223846793005 + 1442695040888963407; uint32(c.random>>40) < c.tie {
		return c.at + 1
	}
	return c.at
}
