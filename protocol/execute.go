package protocol

import (
	"nhcd/internal/command"
	"nhcd/internal/watch"
	"nhcd/nhc"
)

// batchSize is how many requests are parsed before any runs, so that their cache
// misses can overlap.
const batchSize = 32

// execute runs the requests in input until it ends or the session must stop, and
// returns how many bytes it is done with.
func (s *Session) execute(input []byte) (done int) {
	done = s.runRequests(input)
	s.replies.closeHoles()
	s.countSent()
	return done
}

func (s *Session) runRequests(input []byte) (done int) {
	s.stopped = false
	for {
		batch, after, more := s.parseBatch(input[done:])
		for i := range batch {
			r, work := &batch[i], s.work
			if s.stopped = !s.mayRun(r); s.stopped {
				return done
			}
			if s.stopped = !s.run(r); s.stopped {
				s.readAhead(batch[i:])
				return done
			}
			s.work--
			if done, s.parser, s.lastWork = done+r.size, r.next, int32(work-s.work); s.deaf() {
				return done
			}
		}
		if !more {
			s.parser = after
			return done
		}
	}
}

// readAhead has the reads that some requests will need overlap, while the first of them waits.
func (s *Session) readAhead(batch []request) {
	for i := 0; i < len(batch) && batch[i].hasKey() && !s.hub.MemoryIsTight(); i++ {
		if r := &batch[i]; r.action == actApply && !s.client.ReadAhead(&r.command) {
			return
		}
	}
}

func (s *Session) mayRun(r *request) bool {
	return s.work > 0 && s.feed == nil && !s.replies.full(s.parser.locked) && (!s.hub.MemoryIsTight() || s.affords(r))
}

// parseBatch returns the next requests. If they are all that input has, it also
// returns the parser's state at the end of it.
func (s *Session) parseBatch(input []byte) (batch []request, p parser, more bool) {
	h, p := s.hub, s.parser
	hashes, n, most := h.hashes[:0], 0, s.likelyToRun()
	for !more && len(input) > 0 && p.parse(input, h.Config.MaxItemSize, &h.batch[n]) {
		r := &h.batch[n]
		if r.hasKey() {
			r.command.Hash = s.client.Hash(r.command.Key)
			if r.command.Options &^= command.NoValue; !r.format.withValue {
				r.command.Options |= command.NoValue
			}
			hashes = append(hashes, r.command.Hash)
		}
		input, r.next, n = input[r.size:], p, n+1
		more = n == most || r.action == actLogin // whose outcome decides how the rest parses
	}
	s.client.Prefetch(hashes)
	return h.batch[:n], p, more
}

// run executes a request, or returns false if it must be run again after a wake.
func (s *Session) run(r *request) bool {
	out := &s.replies
	out.format = &r.format
	if r.action > actRefuseValue {
		out.closeHoles() // as these may take long
	}
	switch r.action {
	case actGet, actApply:
		if r.action == actGet {
			s.get(r)
		} else if !s.apply(r) {
			return false
		}
		if r.last {
			out.write("END\r\n")
		}
		return true
	case actRefuseValue:
		if !s.refuseValue(r) {
			return false
		}
	case actFlush:
		if !s.flush(r) {
			return false
		}
		s.endTurn()
	case actStats, actAdminister:
		// What they report or do comes after the requests before them.
		if out.gaps > 0 {
			return false
		}
		s.administer(r)
		s.endTurn()
		return true
	case actLogin:
		s.logIn(r)
		s.endTurn()
	case actQuit:
		s.quit = true
	case actReply:
	}
	s.answer(r)
	return true
}

// answer holds a refusal back until the last byte of the refused value has come, as memcached
// does. Proxies and clients that are still sending take an early reply for the next request's.
func (s *Session) answer(r *request) {
	switch skipping := r.next.swallow > 0; {
	case skipping && s.refusal == nil:
		s.refusal = &refusal{r.format, r.status, r.reply}
	case skipping:
	case s.refusal != nil:
		s.replies.format = &s.refusal.format
		s.replies.answer(s.refusal.status, s.refusal.reply)
		s.refusal = nil
	default:
		s.replies.answer(r.status, r.reply)
	}
}

type refusal struct {
	format format
	status status
	reply  string
}

func (s *Session) get(r *request) {
	if s.disconnected {
		return
	}
	if op := s.client.Get(r.command.Key, r.command.Hash, &s.replies); op != nil {
		s.replies.await(op, len(s.replies.text))
	}
}

func (s *Session) apply(r *request) bool {
	out, c := &s.replies, &r.command
	showsItem := c.Kind.Reads() && (r.format.dialect != classic || r.format.withValue)
	var sink command.Sink = ignore{}
	if showsItem && !s.disconnected {
		sink = out
	}
	start := len(out.text)
	r.settleTimes(s.client.Now())
	result := s.client.Apply(c, sink)
	if result.Status == command.Again {
		return false
	}
	s.work -= result.Moved / bytesPerWork
	if result.Pending != nil {
		out.await(result.Pending, start)
	}
	if out.events.Wants(watch.Mutations | watch.Deletions | watch.Prefixes) {
		s.report(r, &result)
	}
	switch {
	case showsItem && !result.Unserved:
	case r.format.dialect == classic:
		out.classicOutcome(c.Kind, &result)
	case r.format.dialect == meta:
		out.metaOutcome(c, &result)
	default:
		out.packetOutcome(c.Kind, &result)
	}
	return true
}

// refuseValue removes the value that a set or ms has failed to replace.
func (s *Session) refuseValue(r *request) bool {
	c := &r.command
	discard := command.Command{Kind: command.Discard, Key: c.Key, Hash: c.Hash}
	if (c.Kind == command.Set || r.format.dialect == meta) && s.client.Apply(&discard, nil).Status == command.Again {
		return false
	}
	s.hub.tooLarge.Add(1)
	s.replies.events.Stored(c.Key, c.Kind, "too_large", 0, 0, s.replies.conn)
	return true
}

func (s *Session) flush(r *request) bool {
	switch {
	case s.hub.Config.Allow.FlushAll:
		return s.client.Flush(r.format.exptime.at(s.client.Now()))
	case r.format.dialect == packets:
		r.refuse(statusDenied)
	default:
		r.reply = "CLIENT_ERROR flush_all not allowed\r\n"
	}
	return true
}

// report tells observers of a store or a delete.
func (s *Session) report(r *request, result *nhc.Result) {
	c, events := &r.command, s.replies.events
	switch {
	case c.Kind.Stores():
		outcome := [command.Statuses]string{
			command.Done: "stored", command.Created: "stored", command.NotStored: "not_stored",
			command.Exists: "exists", command.NotFound: "not_found", command.NoMemory: "no_memory", command.Unreachable: "not_stored",
		}[result.Status]
		events.Stored(c.Key, c.Kind, outcome, uint32(max(0, secondsLeft(c.Expiry, s.client.Now()))), len(c.Value), s.replies.conn)
	case c.Kind == command.Delete && !c.Has(command.Invalidate):
		verb := "delete"
		if r.format.dialect == meta {
			verb = "md"
		}
		events.Deleted(c.Key, verb, result.Status.OK(), result.Item.ValueSize)
	}
}
