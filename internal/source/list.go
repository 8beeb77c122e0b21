package source

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strconv"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/wait"
)

const keysPerBatch, batchesAhead = 512, 8

// A batch is some keys whose values have been asked for, in this order.
type batch struct {
	keys     [][]byte
	text     []byte  // that they are parts of
	expiries []int64 // by the source's clock, or 0
}

// An asker sends the gets for the keys that are listed.
type asker struct {
	conn    *conn
	batches chan *batch
	wants   func(key []byte) bool

	open     batch
	requests []byte
}

// list has a connection of its own, which the dump takes over.
func (s *Source) list(ctx context.Context, order string, a *asker) error {
	ctx, disconnect := context.WithCancel(ctx)
	defer disconnect()
	c, _, err := s.connect(ctx)
	if err != nil {
		return err
	}
	line, err := s.startDump(ctx, c, order)
	for ; err == nil && string(line) != "END"; line, err = c.line() {
		expiry := expiryOf(line)
		key, ok := keyOf(line)
		if !ok {
			err = unexpected("lru_crawler metadump", line)
			break
		}
		if s.listed.Add(1); a.wants(key) {
			a.add(key, expiry)
		}
		if len(a.open.keys) == keysPerBatch {
			if err := a.send(ctx); err != nil {
				return err
			}
		}
	}
	return cmp.Or(err, a.send(ctx))
}

// startDump waits for the source's crawler, which may be at work, and returns the first line.
func (s *Source) startDump(ctx context.Context, c *conn, order string) ([]byte, error) {
	for started := time.Now(); ; {
		line, err := c.ask("lru_crawler metadump " + order + "\r\n")
		if err == nil && string(line) == "OK" {
			line, err = c.line()
		}
		isBusy := bytes.HasPrefix(line, []byte("BUSY")) || bytes.HasPrefix(line, []byte("ERROR locked"))
		if err != nil || !isBusy || time.Since(started) > s.patience {
			return line, err
		}
		if !wait.Sleep(ctx, s.patience/100) {
			return nil, ctx.Err()
		}
	}
}

func expiryOf(line []byte) int64 {
	_, rest, _ := bytes.Cut(line, []byte(" exp="))
	number, _, _ := bytes.Cut(rest, []byte(" "))
	expiry, _ := strconv.ParseInt(string(number), 10, 64) // the get will tell
	return max(expiry, 0)
}

func keyOf(line []byte) (key []byte, ok bool) {
	word, _, _ := bytes.Cut(line, []byte(" "))
	if key, ok = bytes.CutPrefix(word, []byte("key=")); !ok {
		return nil, false
	}
	// It is decoded where it lies.
	decoded := key[:0]
	for i := 0; i < len(key); i++ {
		c := key[i]
		if c == '%' {
			var b [1]byte
			if n, _ := hex.Decode(b[:], key[i+1:min(i+3, len(key))]); n != 1 {
				return nil, false
			}
			c, i = b[0], i+2
		}
		decoded = append(decoded, c)
	}
	return decoded, len(decoded) > 0 && len(decoded) <= item.MaxKeySize
}

// needsBase64 reports whether a key could not be a word of a request, which memcached also ends at a zero.
func needsBase64(key []byte) bool { return command.BreaksLine(key) || slices.Contains(key, 0) }

// add asks for the flags, the time left and the value, and that the item should not count as used. Its place
// in the batch comes back with it.
func (a *asker) add(key []byte, expiry int64) {
	switch {
	case !needsBase64(key):
		a.requests = append(append(a.requests, "mg "...), key...)
	case base64.StdEncoding.EncodedLen(len(key)) <= item.MaxKeySize:
		a.requests = append(base64.StdEncoding.AppendEncode(append(a.requests, "mg "...), key), " b"...)
	default:
		return // only the binary protocol could name it
	}
	a.requests = append(strconv.AppendInt(append(a.requests, " f t v u O"...), int64(len(a.open.keys)), 10), "\r\n"...)
	b := &a.open
	b.text = append(b.text, key...)
	b.keys, b.expiries = append(b.keys, b.text[len(b.text)-len(key):]), append(b.expiries, expiry)
}

// send tells the fetcher first, as the source may not take all of the requests before its replies are read.
func (a *asker) send(ctx context.Context) error {
	if len(a.open.keys) == 0 {
		return nil
	}
	b := a.open
	a.open = batch{make([][]byte, 0, keysPerBatch), make([]byte, 0, len(b.text)), make([]int64, 0, keysPerBatch)}
	select {
	case a.batches <- &b:
	case <-ctx.Done():
		return ctx.Err()
	}
	_, err := a.conn.socket.Write(a.requests)
	a.requests = a.requests[:0]
	return err
}
