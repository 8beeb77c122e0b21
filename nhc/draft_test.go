package nhc

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"nhcd/internal/command"
	"nhcd/internal/eviction"
	"nhcd/internal/index"
	"nhcd/internal/testenv"
)

func (r *rig) setInPlace(n, size int) {
	cmd, value := command.Command{Key: keyOf(n), Hash: r.hash(keyOf(n)), Value: make([]byte, size)}, valueOf(n, size)
	parts, ok := r.client.OpenDraft(nil, &cmd)
	if !ok {
		r.t.Fatal("there is no draft")
	}
	defer r.client.CloseDraft()
	for _, part := range parts {
		value = value[copy(part, value):]
	}
	r.apply(cmd)
}

func (r *rig) classOf(n int) eviction.Class {
	var e index.Entry
	shard := r.catalog.Index.Lock(r.hash(keyOf(n)))
	defer shard.Unlock()
	shard.Find(r.hash(keyOf(n)), &e)
	return r.catalog.DRAM.Class(e.Location(0))
}

func TestASetInPlaceCountsAsAUseAsACopiedOneDoes(t *testing.T) {
	const size = 50_000
	r := newRig(t, stack("always", 16, 16))
	for sets := range 3 {
		r.set(0, size, 0)
		if r.setInPlace(1, size); r.classOf(1) != r.classOf(0) || r.classOf(1).IsRead() != (sets > 0) {
			t.Errorf("after %d earlier sets its class is %d, and that of the copied one %d", sets, r.classOf(1), r.classOf(0))
		}
	}
	r.wantHits(0, 2)
}

func TestLargeValueGrowsAtBothEndsInAFullCache(t *testing.T) {
	r, random := newRig(t, "max_item_size: 256KiB\ntiers: [{kind: dram, size: 4MiB}]"), rand.New(rand.NewPCG(testenv.Seed(t), 0))
	r.fill(1, 5000)
	key, want := keyOf(0), valueOf(0, 8000)
	r.apply(command.Command{Key: key, Value: want, Flags: 7})
	for n := 1; len(want) < 200_000; n++ {
		cmd := command.Command{Kind: command.Append, Key: key, Value: valueOf(n, random.IntN(1<<random.IntN(15)))}
		if n%2 == 0 {
			want = slices.Concat(want, cmd.Value)
		} else {
			cmd.Kind, want = command.Prepend, slices.Concat(cmd.Value, want)
		}
		cas := r.stored.CAS
		if status := r.apply(cmd); status != command.Done || !r.lookUp(key, r.hash(key)) {
			t.Fatalf("step %d ended with status %d, or lost the item", n, status)
		}
		if !bytes.Equal(r.value, want) || r.meta.Flags != 7 || r.meta.CAS <= cas {
			t.Fatalf("after step %d the value is right: %v, with %+v", n, bytes.Equal(r.value, want), r.meta)
		}
	}
}
