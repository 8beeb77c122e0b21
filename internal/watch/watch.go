// Package watch tells observers what happens to items and connections: as log lines
// for the watch command, and as counts by key prefix for stats detail.
//
// Publishers ask Wants first, so an unobserved server pays one load per event.
//
// Lock order: an index shard, then a Feed, then whatever a watcher takes.
package watch

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/stats"
)

// Topics is a set of kinds of event.
type Topics uint32

// The topics.
const (
	Fetchers Topics = 1 << iota
	Mutations
	Deletions
	Evictions
	Connections
	// Prefixes is wanted while events are counted by prefix.
	Prefixes
)

// maxWatchers bounds the memory of watchers, and the cost of an event.
const maxWatchers = 20

// A Feed is safe for concurrent use. Its zero value has no observers.
type Feed struct {
	wanted atomic.Uint32
	_      [60]byte

	mu                    sync.Mutex
	watchers              []*watcher
	prefixes              prefixCounts
	line                  []byte // scratch
	events, sent, skipped uint64
}

type watcher struct {
	topics  Topics
	offer   func(line []byte) bool
	skipped int
}

// Wants reports whether anyone observes one of the topics.
func (f *Feed) Wants(topics Topics) bool { return Topics(f.wanted.Load())&topics != 0 }

// Subscribe has offer called with each line on some topics, until cancel. offer must
// not wait; a line that it refuses is skipped, and the watcher is told how many were.
// Subscribe fails if there are too many watchers.
func (f *Feed) Subscribe(topics Topics, offer func(line []byte) bool) (cancel func(), ok bool) {
	w := &watcher{topics: topics, offer: offer}
	f.change(func() {
		if ok = len(f.watchers) < maxWatchers; ok {
			f.watchers = append(f.watchers, w)
		}
	})
	return func() {
		f.change(func() { f.watchers = slices.DeleteFunc(f.watchers, func(other *watcher) bool { return other == w }) })
	}, ok
}

func (f *Feed) change(observers func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	observers()
	var wanted Topics
	if f.prefixes.on {
		wanted = Prefixes
	}
	for _, w := range f.watchers {
		wanted |= w.topics
	}
	f.wanted.Store(uint32(wanted))
}

// Stats appends memcached's counters of watchers.
func (f *Feed) Stats(rows *stats.Rows) {
	f.mu.Lock()
	defer f.mu.Unlock()
	rows.Count("log_worker_written", f.events)
	rows.Count("log_watcher_skipped", f.skipped)
	rows.Count("log_watcher_sent", f.sent)
	rows.Add("log_watchers", len(f.watchers))
}

// Fetched reports a read, whose status is found, not_found or expired.
func (f *Feed) Fetched(key []byte, status string, size, conn int) {
	found := status == "found"
	f.countPrefix(key, func(c *prefixCount) {
		if c.gets++; found {
			c.hits++
		}
	})
	class := 0
	if found {
		class = stats.Class
	}
	f.publish(Fetchers, "item_get key=%s status=%s clsid=%d cfd=%d size=%d", AppendKey(nil, key), status, class, conn, size)
}

// Stored reports an attempt to store a value for ttl seconds.
func (f *Feed) Stored(key []byte, kind command.Kind, status string, ttl uint32, size, conn int) {
	verb := [...]string{
		command.Set: "set", command.Add: "add", command.Replace: "replace",
		command.Append: "append", command.Prepend: "prepend", command.CompareAndSwap: "cas",
	}[kind]
	f.countPrefix(key, func(c *prefixCount) { c.sets++ })
	f.publish(Mutations, "item_store key=%s status=%s cmd=%s ttl=%d clsid=%d cfd=%d size=%d",
		AppendKey(nil, key), status, verb, ttl, stats.Class, conn, size)
}

// Deleted reports an attempt to delete an item, by delete or md.
func (f *Feed) Deleted(key []byte, verb string, found bool, size int) {
	if f.countPrefix(key, func(c *prefixCount) { c.deletes++ }); found {
		f.publish(Deletions, "deleted key=%s cmd=%s clsid=%d size=%d", AppendKey(nil, key), verb, stats.Class, size)
	}
}

// Evicted reports that a live item has left the cache.
func (f *Feed) Evicted(head item.Record, fetched bool, now uint32) {
	meta, ttl := head.Meta(), int64(-1)
	if meta.Expiry != 0 {
		ttl = int64(max(meta.Expiry, now) - now)
	}
	f.publish(Evictions, "eviction key=%s fetch=%s ttl=%d la=%d clsid=%d size=%d",
		AppendKey(nil, head.Key()), stats.YesNo(fetched), ttl, meta.Idle(now), stats.Class, meta.ValueSize)
}

// Opened reports a new connection. One over a Unix socket has no peer.
func (f *Feed) Opened(peer netip.AddrPort, conn int) {
	f.publish(Connections, "conn_new %s cfd=%d", describePeer(peer), conn)
}

// Closed reports the end of a connection.
func (f *Feed) Closed(peer netip.AddrPort, reason string, conn int) {
	f.publish(Connections, "conn_close %s reason=%s cfd=%d", describePeer(peer), reason, conn)
}

func describePeer(peer netip.AddrPort) string {
	if !peer.IsValid() {
		return "rip=unix rport=0 transport=local"
	}
	return fmt.Sprintf("rip=%s rport=%d transport=tcp", peer.Addr(), peer.Port())
}

func (f *Feed) publish(topic Topics, format string, args ...any) {
	if !f.Wants(topic) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	f.events++
	f.line = fmt.Appendf(f.line[:0], "ts=%d.%06d gid=%d type=", now.Unix(), now.Nanosecond()/1000, f.events)
	f.line = append(fmt.Appendf(f.line, format, args...), '\n')
	for _, w := range f.watchers {
		if w.topics&topic == 0 {
			continue
		}
		line := f.line
		if w.skipped > 0 {
			line = fmt.Appendf(nil, "skipped=%d\n%s", w.skipped, line)
		}
		if w.offer(line) {
			w.skipped = 0
			f.sent++
		} else {
			w.skipped++
			f.skipped++
		}
	}
}

// AppendKey appends a key in the percent-encoding of memcached's logs and dumps.
func AppendKey(dst, key []byte) []byte {
	const hex = "0123456789ABCDEF"
	for _, c := range key {
		if letter := c | 0x20; 'a' <= letter && letter <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~' {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', hex[c>>4], hex[c&15])
		}
	}
	return dst
}
