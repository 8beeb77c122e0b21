package load

import (
	"bytes"
	"fmt"
	"time"
)

type connection struct {
	sent    []sentRequest // in flight, oldest first
	output  []byte
	partial []byte // the start of a reply

	// What is still to come of a hit.
	body    []byte
	trailer string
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
	answered, before := 0, len(input)
	for len(input) > 0 {
		if answered == len(c.sent) {
			return fmt.Errorf("a reply to no request: %.80q", input)
		}
		used, outcome, err := g.readReply(c, &c.sent[answered], input)
		if input = input[used:]; err != nil {
			return err
		}
		if outcome == incomplete {
			break
		}
		if err := g.account(c, c.sent[answered], outcome); err != nil {
			return err
		}
		answered++
	}
	if len(input) < before || len(c.partial) == 0 {
		c.partial = append(c.partial[:0], input...)
	}
	c.sent = c.sent[:copy(c.sent, c.sent[answered:])]
	g.inFlight -= answered
	g.refill(n)
	return nil
}

// readReply checks as much of the reply to a request as there is.
func (g *generator) readReply(c *connection, to *sentRequest, input []byte) (used int, _ outcome, err error) {
	if len(c.body)+len(c.trailer) == 0 {
		r := g.Protocol.parse(input, to)
		if r.outcome == unexpected {
			return 0, unexpected, fmt.Errorf("%+v was answered with %.80q", to.Request, input)
		}
		if r.outcome != hit {
			return r.size, r.outcome, nil
		}
		if c.body, err = g.Keys.bodyAfter(r.stamp, r.valueSize, to.Key, to.version); err != nil {
			return 0, unexpected, err
		}
		used, c.trailer = r.size, r.trailer
	}
	body := input[used:min(used+len(c.body), len(input))]
	used += len(body)
	trailer := input[used:min(used+len(c.trailer), len(input))]
	if !bytes.HasPrefix(c.body, body) || string(trailer) != c.trailer[:len(trailer)] {
		return 0, unexpected, damaged(to.Key)
	}
	if c.body, c.trailer = c.body[len(body):], c.trailer[len(trailer):]; len(c.body)+len(c.trailer) > 0 {
		return len(input), incomplete, nil
	}
	return used + len(trailer), hit, nil
}

func (g *generator) account(c *connection, r sentRequest, answer outcome) error {
	if r.Set {
		g.Keys.versions[r.Key].acknowledged = r.version // if it was refused, the old value must be gone too
		if answer == stored {
			g.tally.Sets++
		} else {
			g.tally.Refused++
		}
		return nil
	}
	if answer == hit {
		g.tally.Hits++
	} else {
		g.tally.MissedBytes += g.Keys.Shape(r.Key, r.version).Size
	}
	if g.tally.Gets++; r.ThenSet || answer == miss && r.Fill {
		g.issue(c, Request{Key: r.Key, Set: true}, g.now)
	}
	return g.tally.Latency.RecordValue(int64(g.now - r.at))
}
