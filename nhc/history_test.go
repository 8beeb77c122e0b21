package nhc

import (
	"bytes"
	"math/rand/v2"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/testenv"
)

// A history makes random changes, and remembers what each key may hold from then on:
// its latest version, or nothing.
type history struct {
	*rig
	random  *rand.Rand
	keys    int
	sizes   []int
	items   map[int]version
	changes int
	lastCAS uint64
	// After a crash, an item that has been touched may expire early.
	crashed, noTouches bool
}

type version struct {
	number  int
	meta    item.Meta
	touched bool
}

func newHistory(r *rig) *history {
	return &history{
		rig: r, random: rand.New(rand.NewPCG(testenv.Seed(r.t), 0)),
		keys: 8000, sizes: []int{0, 10, 400, 1000, 1000, 3000}, items: map[int]version{},
	}
}

func (h *history) churn(changes int) {
	h.t.Helper()
	for range changes {
		n := h.random.IntN(h.keys)
		h.changes++
		expiry := []uint32{0, 0, h.clock.Unix() + 100_000 + uint32(h.changes)}[h.random.IntN(3)]
		switch h.random.IntN(10) {
		case 0:
			h.apply(command.Command{Kind: command.Delete, Key: keyOf(n)})
			delete(h.items, n)
		case 1:
			if v := h.items[n]; !h.noTouches && h.apply(command.Command{Kind: command.Touch, Key: keyOf(n), Expiry: expiry}) == command.Done {
				v.meta.Expiry, v.touched = expiry, true
				h.items[n] = v
			}
		case 2:
			h.checkKey(n)
		default:
			h.store(n, expiry)
		}
	}
}

func isEarlier(expiry, other uint32) bool { return expiry-1 < other-1 }

func (h *history) crash() {
	h.crashed = true
	h.rig.crash()
}

func (h *history) store(n int, expiry uint32) {
	h.t.Helper()
	cmd := command.Command{Kind: command.Set, Key: keyOf(n), Flags: h.random.Uint32() >> h.random.IntN(64), Expiry: expiry}
	cmd.Value = valueOf(h.changes, h.sizes[h.random.IntN(len(h.sizes))])
	if h.apply(cmd) != command.Done || h.rig.lastCAS.Load() <= h.lastCAS {
		h.t.Fatalf("key %d was refused, or got CAS %d after %d", n, h.rig.lastCAS.Load(), h.lastCAS)
	}
	h.lastCAS = h.rig.lastCAS.Load()
	h.items[n] = version{number: h.changes, meta: item.Meta{CAS: h.lastCAS, Expiry: expiry, Flags: cmd.Flags, ValueSize: len(cmd.Value)}}
}

func (h *history) checkKey(n int) bool {
	h.t.Helper()
	if !h.lookUp(keyOf(n), h.hash(keyOf(n))) {
		return false
	}
	got, want := h.meta, h.items[n]
	if h.crashed && want.touched && isEarlier(got.Expiry, want.meta.Expiry) {
		want.meta.Expiry = got.Expiry
	}
	if got.Accessed, got.Marks = 0, 0; got != want.meta || !bytes.Equal(h.value, valueOf(want.number, got.ValueSize)) {
		h.t.Fatalf("key %d is stale: it has %+v and %.8q, want %+v", n, got, h.value, want)
	}
	return true
}

// check reads every key, and returns how many there are.
func (h *history) check() (found int) {
	h.t.Helper()
	for n := range h.keys {
		if h.checkKey(n) {
			found++
		}
	}
	return found
}

func (h *history) wantItems(least, most int) {
	h.t.Helper()
	if found := h.check(); found < least || found > most {
		h.t.Fatalf("%d of %d items are there, want %d to %d", found, len(h.items), least, most)
	}
}

func (h *history) wantAll() {
	h.t.Helper()
	h.wantItems(len(h.items), len(h.items))
}
