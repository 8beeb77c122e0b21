package nhc

import (
	"testing"

	"nhcd/internal/command"
	"nhcd/internal/eviction"
	"nhcd/internal/index"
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
