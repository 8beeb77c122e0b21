package source

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/wait"
)

// A fetcher reads the replies to an asker's gets.
type fetcher struct {
	conn        *conn
	to          Destination
	maxItemSize int
	itsEpoch    time.Time // when the source's clock was 0

	rate  int64
	dueAt time.Time // when what has been read is paid for
	owed  int64     // bytes beyond that

	item  Item
	taken int64
}

// A header is the line before a value.
type header struct {
	size, place, flags, life int64
	// isSound is false for a value that is stale, or only holds the place of one that is being made.
	isSound bool
}

func (f *fetcher) fetch(ctx context.Context, batches <-chan *batch) error {
	for b := range batches {
		for place, expiry := range b.expiries {
			const together = 32
			if f.item.Key = b.keys[place]; place%together == 0 {
				f.to.Expect(b.keys[place:min(place+together, len(b.keys))])
			}
			if err := f.fetchOne(ctx, place, expiry); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *fetcher) fetchOne(ctx context.Context, place int, listedExpiry int64) error {
	line, err := f.conn.line()
	if err != nil || bytes.HasPrefix(line, []byte("EN")) {
		return err
	}
	h, ok := parseHeader(line)
	if !ok || h.place != int64(place) {
		return unexpected("mg", line)
	}
	if h.life > 0 && listedExpiry > 0 { // the reply may have waited long in the sockets
		h.life = max(0, min(h.life, listedExpiry-int64(time.Since(f.itsEpoch)/time.Second)))
	}
	it := &f.item
	isWanted := h.isSound && h.life != 0 && command.ChargedSize(len(it.Key), uint32(h.flags), int(h.size)) <= f.maxItemSize
	if isWanted {
		it.Value = slices.Grow(it.Value[:0], int(h.size))[:h.size]
		_, err = io.ReadFull(f.conn, it.Value)
	} else {
		_, err = f.conn.Discard(int(h.size))
	}
	if err != nil {
		return err
	}
	if end, err := f.conn.ReadSlice('\n'); string(end) != "\r\n" {
		return cmp.Or(err, unexpected("mg", nil))
	}
	if isWanted {
		if it.Flags, it.Life, it.Marks = uint32(h.flags), max(h.life, 0), 0; needsBase64(it.Key) {
			it.Marks = item.Base64Key
		}
		if err := f.to.Take(it); err != nil {
			return err
		}
		f.taken++
	}
	return f.pace(ctx, int64(len(it.Key))+h.size)
}

func parseHeader(line []byte) (h header, ok bool) {
	const absent, mostSize = math.MinInt64, 1 << 30
	h = header{absent, absent, absent, absent, true}
	line, ok = bytes.CutPrefix(line, []byte("VA "))
	isFirst, isClaimed := true, false
	for word := range bytes.SplitSeq(line, []byte(" ")) {
		var field *int64
		switch {
		case len(word) == 0:
		case isFirst:
			field, isFirst = &h.size, false
		case word[0] == 'O':
			field, word = &h.place, word[1:]
		case word[0] == 'f':
			field, word = &h.flags, word[1:]
		case word[0] == 't':
			field, word = &h.life, word[1:]
		case word[0] == 'X':
			h.isSound = false
		case word[0] == 'Z':
			isClaimed = true
		}
		if field != nil {
			n, err := strconv.ParseInt(string(word), 10, 64)
			*field, ok = n, ok && err == nil
		}
	}
	if h.life < -1 && h.life != absent { // it has died that moment
		h.life = 0
	}
	h.isSound = h.isSound && (!isClaimed || h.size > 0)
	return h, ok && 0 <= h.size && h.size <= mostSize && h.flags>>32 == 0 && h.life != absent
}

// pace keeps to the rate. Time that it has not used is not saved up.
func (f *fetcher) pace(ctx context.Context, bytes int64) error {
	const stepsPerSecond = 50
	if f.owed += bytes; f.rate == 0 || f.owed < f.rate/stepsPerSecond {
		return nil
	}
	cost := time.Duration(float64(f.owed) / float64(f.rate) * float64(time.Second))
	if earliest := time.Now().Add(-2 * time.Second / stepsPerSecond); f.dueAt.Before(earliest) {
		f.dueAt = earliest
	}
	f.dueAt, f.owed = f.dueAt.Add(cost), 0
	wait.Sleep(ctx, time.Until(f.dueAt))
	return ctx.Err()
}
