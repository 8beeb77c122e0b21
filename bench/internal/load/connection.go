package load

import (
	"fmt"
	"time"
)

type connection struct {
	sent    []sentRequest // in flight, oldest first
	output  []byte
	partial []byte // the start of a reply
}

type sentRequest struct {
	Request
	version uint32 // a set's own; for a get, the oldest that it may return
	last    bool   // of the keys of its get
	at      time.Duration
}

func (g *generator) issue(c *connection, r Request, at time.Duration) {
	v := &g.Keys.versions[r.Key]
	// Two sets of one key in flight could land in either order, and leave nothing to
	// check against, so the second becomes a get.
	r.Set = r.Set && v.sent == v.acknowledged
	if r.Set {
		v.sent++
		shape := g.Keys.Shape(r.Key, v.sent)
		c.output = g.Protocol.appendEnd(g.Keys.appendValue(g.Protocol.appendSet(c.output, r.Key, shape), r.Key, v.sent, shape.Size))
		c.sent = append(c.sent, sentRequest{r, v.sent, true, at})
		g.inFlight++
		return
	}
	for i := range g.KeysPerGet {
		if i > 0 {
			next, _ := g.Workload(at)
			r = Request{Key: next.Key}
		}
		last := i == g.KeysPerGet-1
		c.output = g.Protocol.appendGet(c.output, r.Key, i == 0, last)
		c.sent = append(c.sent, sentRequest{r, g.Keys.versions[r.Key].acknowledged, last, at})
		g.inFlight++
	}
}

func (g *generator) receive(n int, input []byte) error {
	c := &g.conns[n]
	g.now = time.Since(g.start)
	g.repliedAt = g.now
	if len(c.partial) > 0 {
		c.partial = append(c.partial, input...)
		input = c.partial
	}
	answered := 0
	for ; len(input) > 0; answered++ {
		if answered == len(c.sent) {
			return fmt.Errorf("a reply to no request: %.80q", input)
		}
		r := g.Protocol.parse(input, &c.sent[answered])
		if r.outcome == incomplete {
			break
		}
		if r.outcome == unexpected {
			return fmt.Errorf("%+v was answered with %.80q", c.sent[answered].Request, input)
		}
		if err := g.account(c, c.sent[answered], r); err != nil {
			return err
		}
		input = input[r.size:]
	}
	if answered > 0 || len(c.partial) == 0 {
		c.partial = append(c.partial[:0], input...)
	}
	c.sent = c.sent[:copy(c.sent, c.sent[answered:])]
	g.inFlight -= answered
	g.refill(n)
	return nil
}

// account checks a reply, and counts it.
func (g *generator) account(c *connection, r sentRequest, answer reply) error {
	if r.Set {
		g.Keys.versions[r.Key].acknowledged = r.version // if it was refused, the old value must be gone too
		if answer.outcome == stored {
			g.tally.Sets++
		} else {
			g.tally.Refused++
		}
		return nil
	}
	if answer.outcome == hit {
		if err := g.Keys.check(r.Key, r.version, answer.value); err != nil {
			return err
		}
		g.tally.Hits++
	} else {
		g.tally.MissedBytes += g.Keys.Shape(r.Key, r.version).Size
	}
	if g.tally.Gets++; r.ThenSet || answer.outcome == miss && r.Fill {
		g.issue(c, Request{Key: r.Key, Set: true}, g.now)
	}
	return g.tally.Latency.RecordValue(int64(g.now - r.at))
}
