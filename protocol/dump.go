package protocol

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/stats"
	"nhcd/internal/watch"
)

// A batcher gathers lines for a feed, so that the loop is not woken for each.
// Dumps take turns, or together they would take the CPUs from the loops. One that waits for its
// client lets the others go on.
type batcher struct {
	turn *sync.Mutex
	feed *feed
	text []byte
}

// pass sends the lines on if there are enough, and reports whether the client is still there.
func (b *batcher) pass() bool {
	const enough = 16 << 10
	if len(b.text) < enough {
		return true
	}
	b.turn.Unlock()
	defer b.turn.Lock()
	defer func() { b.text = b.text[:0] }()
	return b.feed.write(b.text)
}

// walk writes a line for each item, as far as format gives one and says to go on, and then the end.
func (s *Service) walk(f *feed, end string, format func(text, key []byte, m item.Meta) (_ []byte, more bool)) {
	lines := batcher{turn: &s.walking, feed: f}
	s.walking.Lock()
	s.Cache.Walk(func(key []byte, m item.Meta) (more bool) {
		lines.text, more = format(lines.text, key, m)
		return lines.pass() && more
	})
	s.walking.Unlock()
	f.write(append(lines.text, end...))
}

// dump answers lru_crawler metadump, or without details mgdump.
func (s *Session) dump(details, ours bool) string {
	service, end := s.hub.Service, "EN\r\n"
	if details {
		end = "END\r\n"
	}
	if !ours {
		return replyOK + end
	}
	if !service.dumping.TryLock() {
		return "BUSY currently processing crawler request\r\n"
	}
	s.answerFrom(func(f *feed) {
		defer service.dumping.Unlock()
		service.walk(f, end, func(text, key []byte, m item.Meta) ([]byte, bool) {
			if details {
				return appendDetails(text, key, m, service.Clock.Unix()), true
			}
			return append(appendKey(append(text, "mg "...), key, m.Marks&item.Base64Key != 0, " b"), "\r\n"...), true
		})
	})
	return replyOK
}

func appendDetails(text, key []byte, m item.Meta, now uint32) []byte {
	expiry := int64(m.Expiry)
	if expiry == 0 {
		expiry = -1
	}
	return fmt.Appendf(watch.AppendKey(append(text, "key="...), key), " exp=%d la=%d cas=%d fetch=%s cls=%d size=%d flags=%d \n",
		expiry, now-m.Idle(now), m.CAS, stats.YesNo(m.Marks&item.Fetched != 0), stats.Class,
		command.ChargedSize(len(key), m.Flags, m.ValueSize), m.Flags)
}

// listKeys answers stats cachedump <class> <limit>. memcached stops at 2 MiB for each class, and
// tools ask every class. Here one class has all the items, so it has no such limit.
func (s *Session) listKeys(args []string) string {
	class, classOK := number(args, 0)
	limit, limitOK := number(args, 1)
	switch {
	case !s.hub.Config.Allow.Dump:
		return "CLIENT_ERROR stats cachedump not allowed\r\n"
	case len(args) < 2:
		return "CLIENT_ERROR bad command line\r\n"
	case !classOK || !limitOK:
		return errFormat
	case class > maxClass:
		return "CLIENT_ERROR Illegal slab id\r\n"
	case class != stats.Class:
		return "END\r\n"
	}
	service := s.hub.Service
	s.answerFrom(func(f *feed) {
		var count uint32
		service.walk(f, "END\r\n", func(text, key []byte, m item.Meta) ([]byte, bool) {
			if m.Marks&item.Base64Key == 0 && !command.BreaksLine(key) {
				text, count = fmt.Appendf(text, "ITEM %s [%d b; %d s]\r\n", key, m.ValueSize, m.Expiry), count+1
			}
			return text, limit == 0 || count < limit
		})
	})
	return ""
}

// A sizeSurvey is the latest answer to stats sizes. All who asked before it began share
// it, so a monitor that times out and asks again builds no queue of walks.
type sizeSurvey struct {
	mu    sync.Mutex
	began time.Duration
	rows  stats.Rows
}

// surveySizes answers stats sizes: the items by size, rounded up to 32 bytes.
func (s *Session) surveySizes() {
	const step = 32
	service, format, asked := s.hub.Service, *s.replies.format, s.hub.Clock.Now()
	s.answerFrom(func(f *feed) {
		survey := &service.sizes
		survey.mu.Lock()
		defer survey.mu.Unlock()
		if began, counts := service.Clock.Now(), make(map[int]int); survey.began <= asked {
			service.Cache.Walk(func(key []byte, m item.Meta) bool {
				counts[(command.ChargedSize(len(key), m.Flags, m.ValueSize)+step-1)/step*step]++
				return f.wanted()
			})
			if !f.wanted() {
				return
			}
			survey.began, survey.rows = began, nil
			for _, size := range slices.Sorted(maps.Keys(counts)) {
				survey.rows.Add(strconv.Itoa(size), counts[size])
			}
		}
		f.write(format.appendRows(buffer.Get(0), survey.rows))
	})
}
