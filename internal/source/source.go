// Package source reads all items of a running memcached or nhcd.
//
// One connection lists the keys, and another gets their values. Only a few batches of keys are between the two,
// so the listing waits for the values, and memory is bounded. The source is not trusted: whatever it says
// that does not fit is an error, and so is silence.
//
//	source.go  the order of a copy
//	conn.go    connections, with TLS and a login
//	list.go    the keys
//	fetch.go   the values
package source

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"nhcd/internal/auth"
	"nhcd/internal/certs"
	"nhcd/internal/config"
	"nhcd/internal/item"
	"nhcd/internal/wait"
)

// A Source is for one Copy.
type Source struct {
	config.Source
	tls         *tls.Config // or nil
	credentials string
	maxItemSize int
	patience    time.Duration // with silence, and with another's dump

	held, listed atomic.Int64
}

// An Item is valid during a call.
type Item struct {
	Key, Value []byte
	Flags      uint32
	Marks      item.Marks
	Life       int64 // the seconds that are left, or 0 for no end
}

// A Destination is called from two goroutines.
type Destination interface {
	// Lacks reports whether a key is worth asking for.
	Lacks(key []byte) bool
	// Expect is told of some keys a moment before Take may be.
	Expect(keys [][]byte)
	// Take ends the copy with any error that it returns.
	Take(*Item) error
}

// New reads the files that reaching the source takes. It returns nil if there is no source.
func New(cfg *config.Config) (s *Source, err error) {
	if cfg.Source.Address == nil {
		return nil, nil
	}
	s = &Source{Source: cfg.Source, maxItemSize: cfg.MaxItemSize, patience: 20 * time.Second}
	if s.TLS {
		if s.tls, err = certs.ForSource(cfg.Source, cfg.TLS); err != nil {
			return nil, err
		}
	}
	if path := cmp.Or(s.Login, cfg.Auth.File); path != "" {
		if s.credentials, err = auth.First(path); err != nil {
			return nil, fmt.Errorf("warm.login: %w", err)
		}
	}
	return s, nil
}

// Percent returns about how many of the keys have been listed.
func (s *Source) Percent() int64 { return min(100*s.listed.Load()/max(1, s.held.Load()), 99) }

// Copy gives a destination all items, until ctx is done or there is an error.
func (s *Source) Copy(ctx context.Context, to Destination) error {
	ctx, disconnect := context.WithCancel(ctx)
	defer disconnect()
	if !wait.Sleep(ctx, s.Delay) {
		return ctx.Err()
	}
	values, about, err := s.connect(ctx)
	if err != nil {
		return err
	}
	held, _ := strconv.ParseInt(about["curr_items"], 10, 64) // without these, they are 0
	itsTime, _ := strconv.ParseInt(about["time"], 10, 64)
	s.held.Store(held)

	// Before 1.6.19, a dump in hash order waits for its client with an item lock held. Our own gets would
	// wait for that lock for ever. A dump in LRU order holds none, but misses the items that move meanwhile.
	var major, minor, patch int
	_, _ = fmt.Sscanf(about["version"], "%d.%d.%d", &major, &minor, &patch) // what cannot be read counts as old
	order, passes := "hash", 1
	if cmp.Or(cmp.Compare(major, 1), cmp.Compare(minor, 6), cmp.Compare(patch, 19)) < 0 {
		order, passes = "all", 3
	}

	f := &fetcher{conn: values, to: to, maxItemSize: s.maxItemSize, rate: s.Rate, itsEpoch: time.Now().Add(-time.Duration(itsTime) * time.Second)}
	for pass, before := 0, int64(-1); pass < passes && f.taken > before && (pass == 0 || f.taken < held); pass++ {
		before = f.taken
		if err := s.copyOnce(ctx, disconnect, order, f); err != nil {
			return err
		}
	}
	return nil
}

// copyOnce takes the values that it has asked for, even if the listing then fails.
func (s *Source) copyOnce(ctx context.Context, disconnect func(), order string, f *fetcher) error {
	a := &asker{conn: f.conn, batches: make(chan *batch, batchesAhead), wants: f.to.Lacks}
	if f.taken == 0 { // few will have been changed, and to ask would cost each a cache miss
		a.wants = func([]byte) bool { return true }
	}
	listed := make(chan error, 1)
	go func() {
		defer close(a.batches)
		listed <- s.list(ctx, order, a)
	}()
	err := f.fetch(ctx, a.batches)
	if err != nil {
		disconnect()
	}
	return cmp.Or(err, <-listed)
}
