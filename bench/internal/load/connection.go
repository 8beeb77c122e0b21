package load

import (
	"bytes"
	"fmt"
	"time"
)

// A connection speaks the text protocol.
type connection struct {
	sent    []sentRequest // in flight, oldest first
	output  []byte
	partial []byte // the start of a reply
}

type sentRequest struct {
	Request
	version uint32 // a set's own; for a get, the oldest that it may return
	at      time.Duration
}

func (g *generator) issue(c *connection, r Request, at time.Duration) {
	v := &g.Keys.versions[r.Key]
	// Two sets of one key in flight could land in either order, and leave nothing to
	// check against, so the second becomes a get.
	r.Set = r.Set && v.sent == v.acknowledged
	if r.Set {
		v.sent++
		c.output = append(appendKey(append(c.output, "set "...), r.Key), " 0 0 "...)
		c.output = g.Keys.appendValue(append(c.output, g.Keys.sizeField...), r.Key, v.sent)
		c.sent = append(c.sent, sentRequest{r, v.sent, at})
	} else {
		c.output = appendKey(append(c.output, "get "...), r.Key)
		c.sent = append(c.sent, sentRequest{r, v.acknowledged, at})
	}
	c.output = append(c.output, "\r\n"...)
	g.inFlight++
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
		size, err := g.readReply(c, c.sent[answered], input)
		if err != nil {
			return err
		}
		if size == 0 {
			break
		}
		input = input[size:]
	}
	if answered > 0 || len(c.partial) == 0 {
		c.partial = append(c.partial[:0], input...)
	}
	c.sent = c.sent[:copy(c.sent, c.sent[answered:])]
	g.inFlight -= answered
	g.refill(n)
	return nil
}

// readReply checks the reply at the start of input, and returns its size, or 0 if
// it has not all arrived.
func (g *generator) readReply(c *connection, r sentRequest, input []byte) (size int, err error) {
	const stored, end, refused = "STORED\r\n", "END\r\n", "SERVER_ERROR out of memory storing object\r\n"
	switch {
	case r.Set && hasPrefix(input, stored):
		g.Keys.versions[r.Key].acknowledged = r.version
		g.tally.Sets++
		return len(stored), nil
	case r.Set && hasPrefix(input, refused):
		g.Keys.versions[r.Key].acknowledged = r.version // the old value must be gone too
		g.tally.Refused++
		return len(refused), nil
	case !r.Set && hasPrefix(input, end):
		size, r.ThenSet = len(end), r.ThenSet || g.FillMisses
	case !r.Set && hasPrefix(input, "VALUE "):
		if size, err = g.readValue(r, input); size == 0 {
			return 0, err
		}
		g.tally.Hits++
	case bytes.IndexByte(input, '\n') < 0:
		return 0, nil
	default:
		return 0, fmt.Errorf("%+v was answered with %.80q", r.Request, input)
	}
	if g.tally.Gets++; r.ThenSet {
		g.issue(c, Request{Key: r.Key, Set: true}, g.now)
	}
	return size, g.tally.Latency.RecordValue(int64(g.now - r.at))
}

func (g *generator) readValue(r sentRequest, input []byte) (size int, err error) {
	const trailer = "\r\nEND\r\n"
	var space [len("VALUE ") + keySize + 32]byte
	header := append(append(appendKey(append(space[:0], "VALUE "...), r.Key), " 0 "...), g.Keys.sizeField...)
	size = len(header) + g.Keys.valueSize + len(trailer)
	seen := min(len(header), len(input))
	switch {
	case !bytes.Equal(input[:seen], header[:seen]) || len(input) >= size && !hasPrefix(input[size-len(trailer):], trailer):
		return 0, fmt.Errorf("%+v was answered with %.80q", r.Request, input)
	case len(input) < size:
		return 0, nil
	}
	if err := g.Keys.check(r.Key, r.version, input[len(header):size-len(trailer)]); err != nil {
		return 0, err
	}
	return size, nil
}

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}
