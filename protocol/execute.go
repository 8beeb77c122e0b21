package protocol

import (
	"nhcd/internal/command"
)

// batchSize is how many requests are parsed before any runs, so that their cache
// misses can overlap.
const batchSize = 32

// execute runs the requests in input until it ends or the session must stop, and
// returns how many bytes it is done with.
func (s *Session) execute(input []byte) (done int) {
	s.stopped = false
	for {
		batch, after := s.parseBatch(input[done:])
		for i := range batch {
			r := &batch[i]
			if s.stopped = s.replies.full() || !s.run(r); s.stopped {
				return done
			}
			if done, s.parser = done+r.size, r.next; s.quit {
				return done
			}
		}
		if len(batch) < batchSize {
			s.parser = after
			return done
		}
	}
}

// parseBatch returns the next requests, and the parser's state when it stopped.
func (s *Session) parseBatch(input []byte) ([]request, parser) {
	h, p := s.hub, s.parser
	hashes, n := h.hashes[:0], 0
	for ; n < batchSize && len(input) > 0; n++ {
		r := &h.batch[n]
		if !p.parse(input, h.maxItemSize, r) {
			break
		}
		if r.hasKey() {
			r.command.Hash = s.client.Hash(r.command.Key)
			hashes = append(hashes, r.command.Hash)
		}
		input, r.next = input[r.size:], p
	}
	s.client.Prefetch(hashes)
	return h.batch[:n], p
}

// run executes a request, or returns false if it must be run again after a wake.
func (s *Session) run(r *request) bool {
	out := &s.replies
	out.withCAS = r.withCAS
	switch r.action {
	case actGet:
		if s.disconnected {
			return true
		}
		if op := s.client.Get(r.command.Key, r.command.Hash, out); op != nil {
			out.await(op, len(out.text))
		}
	case actGetAndTouch, actChange:
		if !s.change(r) {
			return false
		}
	case actRefuseValue:
		if r.command.Kind == command.Discard && s.client.Apply(&r.command, nil).Status == command.Again {
			return false
		}
		s.hub.host.CountTooLarge()
	case actFlush:
		if !s.client.Flush(expiryOf(r.exptime, s.client.Now())) {
			return false
		}
	case actStats:
		// Counters must include the requests before this one.
		if len(out.gaps) > 0 {
			return false
		}
		s.writeStats(string(r.command.Value))
	case actVerbosity:
		s.hub.host.SetVerbosity(int(r.command.Number))
	case actQuit:
		s.quit = true
	case actReply:
	}

	if r.last {
		out.write("END\r\n")
	} else if !r.quiet {
		out.write(r.reply)
	}
	return true
}

// change applies a request's command, and chooses the reply.
func (s *Session) change(r *request) bool {
	out := &s.replies
	var sink command.Sink
	if r.action == actGetAndTouch && !s.disconnected {
		sink = out
	}
	start := len(out.text)
	r.command.Expiry = expiryOf(r.exptime, s.client.Now())
	result := s.client.Apply(&r.command, sink)
	if result.Status == command.Again {
		return false
	}
	if result.Pending != nil {
		out.await(result.Pending, start)
	}
	if r.action == actChange && !r.quiet {
		r.reply = replyTo(r.command.Kind, result.Status)
		if r.reply == "" {
			out.writeNumber(result.Number)
			r.reply = "\r\n"
		}
	}
	return true
}

// replyTo returns the line for an outcome, or "" if that is the new number.
func replyTo(kind command.Kind, status command.Status) string {
	counts := kind == command.Increment || kind == command.Decrement
	switch {
	case status == command.NotStored:
		return "NOT_STORED\r\n"
	case status == command.Exists:
		return "EXISTS\r\n"
	case status == command.NotFound:
		return "NOT_FOUND\r\n"
	case status == command.NotNumeric:
		return "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
	case status == command.NoMemory && counts:
		return "SERVER_ERROR out of memory\r\n"
	case status == command.NoMemory:
		return "SERVER_ERROR out of memory storing object\r\n"
	case counts:
		return ""
	case kind == command.Touch:
		return "TOUCHED\r\n"
	case kind == command.Delete:
		return "DELETED\r\n"
	default:
		return "STORED\r\n"
	}
}

func (s *Session) writeStats(group string) {
	rows, ok := s.hub.host.Stats(group)
	if !ok {
		s.replies.write(errUnknown)
		return
	}
	for _, row := range rows {
		s.replies.write("STAT " + row.Name + " " + row.Value + "\r\n")
	}
	s.replies.write("END\r\n")
}
